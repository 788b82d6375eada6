"""Physical quantities by their CF standard names, and the rules that lead from one to another."""
