"""The methods' names in prose."""

LABELS = {"vb": "VB", "ep": "EP", "auto": "auto", "gibbs": "Gibbs", "nuts": "NUTS"}
