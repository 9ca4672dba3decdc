package client

import "time"

// Table sets the candidates of an election side by side.
type Table struct {
	Candidates List[string] `json:"candidates"`
	// Rows are in the order in which the criteria count.
	Rows List[Row] `json:"rows"`
}

// Row is one criterion of a [Table].
type Row struct {
	Criterion string `json:"criterion"`
	// Values has one text for each candidate, in their order.
	Values   List[string] `json:"values"`
	Deciding bool         `json:"deciding"`
}

// Assumption supposes that a required group of a supervisor is down.
type Assumption struct {
	Node  string `json:"node"`
	Group string `json:"group"`
}

// Explanation is the election that would be held now.
type Explanation struct {
	Table
	// Winner is empty if nobody may lead, and Active if nobody does.
	Winner string `json:"winner"`
	Active string `json:"active"`
	// Faults names the groups, checks and other things that count against a candidate.
	Faults List[string] `json:"faults"`
	// HeldBack has a sentence for each thing that holds an election back.
	HeldBack List[string]     `json:"held_back"`
	IfDown   List[Assumption] `json:"if_down"`
}

// Election is an election that was held.
type Election struct {
	Time  time.Time `json:"time"`
	Epoch uint64    `json:"epoch"`
	// From is empty if nobody was active before.
	From      string `json:"from"`
	To        string `json:"to"`
	Trigger   string `json:"trigger"`
	Criterion string `json:"criterion"`
	// By is the operator who called it; empty for an automatic election.
	By     string `json:"by"`
	Reason string `json:"reason"`
	Table
}

// Level is how much an [Event] matters.
type Level string

// The levels.
const (
	LevelDebug   Level = "debug"
	LevelInfo    Level = "info"
	LevelWarning Level = "warning"
	LevelError   Level = "error"
)

// Event is something that the agent saw or did.
type Event struct {
	Time time.Time `json:"time"`
	// Event is the kind, as in the journal's REGENT_EVENT: "link", "election"
	// and so on. Two kinds belong to the stream itself: "stream" opens it, and
	// "missed" stands for events that a slow reader did not get.
	Event   string            `json:"event"`
	Level   Level             `json:"level"`
	Message string            `json:"message"`
	Fields  map[string]string `json:"fields,omitempty"`
}
