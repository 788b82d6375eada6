"""What some files hold, and a namelist for them."""
