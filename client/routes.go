package client

// Route is a configured route, as it stands on the agent's own box.
type Route struct {
	// Route describes it in the words of ip(8), as in "10.20.0.0/16 via 192.0.2.1".
	Route string `json:"route"`
	// Present says that the agent holds it, as the active should.
	Present bool `json:"present"`
	// Error says why the active cannot add it.
	Error string `json:"error,omitempty"`
}
