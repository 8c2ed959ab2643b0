"""What a job makes of each data set. A new kind is a module here, and an entry in ``registry``."""
