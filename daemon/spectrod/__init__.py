"""The daemon. Its interfaces are the command line, the config, MQTT, HTTP and Modbus."""

__version__ = "0.2.0"
