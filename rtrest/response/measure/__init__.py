"""Measure a response's room-acoustic figures: ISO 3382 and the speech transmission index."""
