package client

import "time"

// Role is what an agent is doing in the cluster.
type Role string

// The roles. RoleUnknown is only ever said of a peer that is not heard.
const (
	RoleStarting Role = "starting"
	RoleActive   Role = "active"
	RoleStandby  Role = "standby"
	RoleWitness  Role = "witness"
	RoleFollower Role = "follower"
	RoleUnknown  Role = "unknown"
)

// Mode is how the cluster keeps to one active.
type Mode string

// The modes.
const (
	ModePair   Mode = "pair"
	ModeQuorum Mode = "quorum"
)

// State is the state of a required group.
type State string

// The states of a group.
const (
	Up   State = "up"
	Down State = "down"
)

// Status is the cluster as one agent sees it.
type Status struct {
	Cluster string `json:"cluster"`
	Node    string `json:"node"`
	Role    Role   `json:"role"`
	// Active is empty, and null in JSON, when nobody is active.
	Active string `json:"active"`
	// ActiveSince is when the active took the role, by this box's clock. It
	// is zero when that is not known.
	ActiveSince time.Time `json:"active_since,omitzero"`
	Epoch       uint64    `json:"epoch"`
	// Mode is empty on a managed node.
	Mode Mode `json:"mode,omitempty"`
	// Version is the agent's release.
	Version string `json:"version"`
	// StartID differs after every start of the agent.
	StartID string `json:"start_id"`

	Rig      *Rig          `json:"rig"`
	Vetoes   List[Veto]    `json:"vetoes"`
	Features List[Feature] `json:"features"`
	// Problems has a sentence for each thing that an operator should look at.
	Problems List[string] `json:"problems"`

	// Supervisors includes the agent's own box. A managed node fills in only
	// Name, Role and Reachable.
	Supervisors List[Supervisor] `json:"supervisors"`
	Witnesses   List[Witness]    `json:"witnesses"`
	// Routes are those of the agent's own box.
	Routes List[Route] `json:"routes,omitempty"`
	// Quorum is nil in pair mode.
	Quorum   *Quorum    `json:"quorum"`
	Data     Data       `json:"data"`
	Nodes    NodeCounts `json:"nodes"`
	Counters Counters   `json:"counters"`
}

// MarshalJSON implements [encoding/json.Marshaler].
func (s Status) MarshalJSON() ([]byte, error) {
	type fields Status
	out := struct {
		Active *string `json:"active"`
		fields
	}{fields: fields(s)}
	if s.Active != "" {
		out.Active = &s.Active
	}
	return marshal(out)
}

// Supervisor returns the entry of the supervisor with that name.
func (s Status) Supervisor(name string) (Supervisor, bool) {
	for _, sup := range s.Supervisors {
		if sup.Name == name {
			return sup, true
		}
	}
	return Supervisor{}, false
}

// Rig is an operator's standing choice of the active.
type Rig struct {
	Node string  `json:"node"`
	By   string  `json:"by"`
	Age  Seconds `json:"age_seconds"`
	// ExpiresIn is zero for a rig that stands until it is cleared.
	ExpiresIn Seconds `json:"expires_in_seconds,omitempty"`
}

// Veto holds back automatic elections.
type Veto struct {
	Name   string `json:"name"`
	Reason string `json:"reason"`
	// By is the user who set it, and On the supervisor where they did.
	By  string  `json:"by"`
	On  string  `json:"on"`
	Age Seconds `json:"age_seconds"`
	// ExpiresIn is zero for a veto that stands until it is removed.
	ExpiresIn Seconds `json:"expires_in_seconds,omitempty"`
	// AllowTakeover lets a dead active be replaced, if every veto held does.
	AllowTakeover bool `json:"allow_takeover"`
}

// Feature is a feature flag.
type Feature struct {
	Name    string `json:"name"`
	Enabled bool   `json:"enabled"`
}

// Supervisor is a member that can be active. For one that is not reachable,
// what it reports about itself is the last that was heard.
type Supervisor struct {
	Name string `json:"name"`
	ID   int    `json:"id"`
	Role Role   `json:"role"`
	// Reachable says that the agent hears it, and HearsUs that it hears the
	// agent. Both are true of the agent's own box.
	Reachable bool `json:"reachable"`
	HearsUs   bool `json:"hears_us"`
	Allowed   bool `json:"allowed"`
	Healthy   bool `json:"healthy"`
	// Ready says that it could take over now (or, as the active, is fit to
	// stay). If not, NotReady has a phrase for each reason.
	Ready    bool         `json:"ready"`
	NotReady List[string] `json:"not_ready"`
	// RequiredUp counts the required groups whose damped state is up.
	RequiredUp int         `json:"required_up"`
	Required   List[Group] `json:"required"`
	Checks     List[Check] `json:"checks"`
	// Resources is absent from the JSON of a supervisor that has none.
	Resources List[Resource] `json:"resources,omitempty"`
	// Paths lead from the agent to it; the agent's own box has none.
	Paths     List[Path] `json:"paths"`
	Freshness Freshness  `json:"freshness"`
	// Lag is how far its freshness is behind the active's.
	Lag uint64 `json:"lag"`
	// Differs names the settings in which it disagrees with the agent.
	Differs List[string] `json:"differs"`
}

// Group is a required group on one supervisor.
type Group struct {
	Name   string `json:"name"`
	Raw    State  `json:"raw"`
	Damped State  `json:"damped"`
	// Wait is how long a group that is raw up has to go until it is damped up.
	Wait Seconds `json:"wait_seconds"`
	// Flaps counts raw transitions to down since that supervisor's start.
	Flaps uint64 `json:"flaps"`
	// Detail names what is down, such as "bond0 has no carrier".
	Detail string `json:"detail"`
}

// Check is a service check on one supervisor.
type Check struct {
	Name    string `json:"name"`
	Passing bool   `json:"passing"`
	Detail  string `json:"detail"`
}

// Path is one way that heartbeats take to a peer.
type Path struct {
	// Address is the peer's end.
	Address string `json:"address"`
	Up      bool   `json:"up"`
	// LastHeard is how long ago it carried a heartbeat; nil if it never has.
	LastHeard *Seconds `json:"last_heard_seconds"`
}

// Freshness is how new a supervisor's data is. Epoch is zero when the value
// comes from a file.
type Freshness struct {
	Known bool   `json:"known"`
	Epoch uint64 `json:"epoch"`
	Value uint64 `json:"value"`
}

// Witness is a member that votes and is never active.
type Witness struct {
	Name      string     `json:"name"`
	Reachable bool       `json:"reachable"`
	Paths     List[Path] `json:"paths"`
}

// Quorum is the state of the voters in quorum mode.
type Quorum struct {
	// Leader is the raft leader, which only coordinates; empty if there is none.
	Leader string `json:"leader"`
	// InContact counts the Voters that the agent hears, itself included.
	Voters    int `json:"voters"`
	InContact int `json:"in_contact"`
	// LeaseHeld says that this agent holds the majority's lease.
	LeaseHeld bool `json:"lease_held"`
}

// Data sums up the agent's copy of the documents.
type Data struct {
	Version   Version `json:"version"`
	Documents int     `json:"documents"`
	Bytes     int64   `json:"bytes"`
}

// NodeCounts counts the known managed nodes by state.
type NodeCounts struct {
	Alive  int `json:"alive"`
	Stale  int `json:"stale"`
	Failed int `json:"failed"`
}

// Counters count from the agent's start.
type Counters struct {
	// Elections has one entry for each pair of trigger and criterion.
	Elections List[ElectionCount] `json:"elections"`
	Handovers Handovers           `json:"handovers"`
	// DroppedPackets has one entry for each reason.
	DroppedPackets    List[DropCount] `json:"dropped_packets"`
	DroppedLogRecords uint64          `json:"dropped_log_records"`
}

// ElectionCount counts the elections with one trigger and deciding criterion.
type ElectionCount struct {
	Trigger   string `json:"trigger"`
	Criterion string `json:"criterion"`
	Count     uint64 `json:"count"`
}

// Handovers sums up how long the role took to move.
type Handovers struct {
	Count uint64  `json:"count"`
	Sum   Seconds `json:"sum_seconds"`
	Last  Seconds `json:"last_seconds"`
}

// DropCount counts the packets that were dropped for one reason.
type DropCount struct {
	Reason string `json:"reason"`
	Count  uint64 `json:"count"`
}

// NodeState is what the active believes of a managed node.
type NodeState string

// The states of a managed node. It is stale from a failover or restart until
// it confirms that it lives.
const (
	NodeAlive  NodeState = "alive"
	NodeStale  NodeState = "stale"
	NodeFailed NodeState = "failed"
)

// Node is a managed node.
type Node struct {
	Name  string    `json:"name"`
	State NodeState `json:"state"`
	// Age is how long ago it was last heard; nil if that is not known.
	Age   *Seconds    `json:"age_seconds"`
	Reach List[Reach] `json:"reach"`
}

// Reach says whether one supervisor and a managed node hear each other.
type Reach struct {
	Supervisor string `json:"supervisor"`
	Heard      bool   `json:"heard"`
}
