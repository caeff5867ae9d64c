"""Files in and out: the only package that knows a file name, a dialect or a foreign unit."""
