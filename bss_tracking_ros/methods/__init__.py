"""One folder for each method, with all the code that only it uses."""
