"""What people read and look at: tables and pictures of the tracks."""
