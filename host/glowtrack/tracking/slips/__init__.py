"""Names the slip in a cameras or bodies file that keeps bodies from being tracked. It changes no pose."""
