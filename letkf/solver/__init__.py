"""What the methods are built from: blocks of points, localization, routing, load balance."""
