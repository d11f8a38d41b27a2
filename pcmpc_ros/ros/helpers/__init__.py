"""The nodes beside the controller: the watchdog, the simulator and the recorder."""
