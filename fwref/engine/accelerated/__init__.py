"""The methods behind ``method="auto"``, which do more in a pass than take one step."""
