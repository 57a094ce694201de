"""The study file, and the driver that joins the parts."""
