"""The markets, a package each: how households order, and how orders become trades."""
