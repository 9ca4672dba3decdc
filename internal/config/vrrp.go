package config

import (
	"os"
	"regexp"
)

// vrrpSocket matches a line of /proc/net/raw or raw6 for protocol 112, which is
// VRRP, or for 51, in which keepalived wraps it under `auth_type AH`.
var vrrpSocket = regexp.MustCompile(`(?m)^ *\d+: [0-9A-F]+:00(70|33) `)

// speaksVRRP tells whether a program such as keepalived runs on this box's
// network. Its addresses look like the box's own, but its sockets give it away,
// to any user and from within a container.
func speaksVRRP() bool {
	for _, table := range []string{"raw", "raw6"} {
		if sockets, err := os.ReadFile("/proc/thread-self/net/" + table); err == nil && vrrpSocket.Match(sockets) {
			return true
		}
	}
	return false
}
