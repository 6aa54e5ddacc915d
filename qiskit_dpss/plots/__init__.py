"""Pictures of windows and estimates. Matplotlib is imported only when one is drawn."""
