"""MQTT intake, the store, the API and the dashboard."""
