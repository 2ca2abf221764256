"""What each rule of the default tracker buys."""
