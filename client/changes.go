package client

// VetoRequest sets a veto, or replaces the one of the same name.
type VetoRequest struct {
	Name   string `json:"name"`
	Reason string `json:"reason,omitempty"`
	// For is how long it stands; zero means until it is removed.
	For           Seconds `json:"for_seconds,omitempty"`
	AllowTakeover bool    `json:"allow_takeover,omitempty"`
}

// RigRequest rigs elections for a supervisor.
type RigRequest struct {
	Node string `json:"node"`
	// For is how long it stands; zero means until it is cleared.
	For Seconds `json:"for_seconds,omitempty"`
	// Force overrides vetoes, the address check and the wait for fresh data.
	Force bool `json:"force,omitempty"`
}

// SwitchoverRequest moves the role once.
type SwitchoverRequest struct {
	// Node is the successor; empty means the best standby.
	Node string `json:"node,omitempty"`
	// Force is as in [RigRequest].
	Force bool `json:"force,omitempty"`
}

// AllowRequest says whether a supervisor may lead.
type AllowRequest struct {
	Node    string `json:"node"`
	Allowed bool   `json:"allowed"`
	// Force is as in [RigRequest].
	Force bool `json:"force,omitempty"`
}

// Change is the result of a command that changed something.
type Change struct {
	// Message says what was done.
	Message  string       `json:"message"`
	Warnings List[string] `json:"warnings"`
	// Pending names the members that have not got the change yet.
	Pending List[string] `json:"pending"`
	// Active and Epoch are set by the commands that can move the role, and
	// say where it is afterwards.
	Active string `json:"active,omitempty"`
	Epoch  uint64 `json:"epoch,omitempty"`
}

// Reloaded is the result of a reload.
type Reloaded struct {
	Change
	// NeedsRestart names the changed settings that keep their old values
	// until the agent is restarted.
	NeedsRestart List[string] `json:"needs_restart"`
}
