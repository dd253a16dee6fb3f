"""Parameters to delays: pure mathematics and replay."""
