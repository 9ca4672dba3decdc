// Package systemd connects an agent to the service manager: [Notifier] reports
// readiness and feeds the watchdog, and [Units] starts and stops other units.
//
// The unit files that the packages install are in this directory too.
package systemd
