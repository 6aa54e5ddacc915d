"""Matrix product states: building, truncating and contracting them."""
