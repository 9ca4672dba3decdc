package monitor

// Status is the raw state of an interface, with the reason if it is not up.
type Status uint8

// The states of an interface. All but Up count as down.
const (
	Absent    Status = iota // no link has this name or altname
	AdminDown               // switched off
	NoCarrier               // switched on, but nothing is at the other end
	Dormant                 // has carrier but waits, as for 802.1X
	Up
)

// String returns the state in a word or two.
func (s Status) String() string {
	switch s {
	case Absent:
		return "absent"
	case AdminDown:
		return "administratively down"
	case NoCarrier:
		return "no carrier"
	case Dormant:
		return "dormant"
	case Up:
		return "up"
	}
	return "unknown"
}

// InterfaceState is the raw state of one interface of a group.
type InterfaceState struct {
	Name   string // as the group lists it
	Index  int    // the kernel's index; 0 while absent
	Up     bool
	Status Status
}

// String returns a clause such as "bond0 has no carrier".
func (s InterfaceState) String() string {
	if s.Status == NoCarrier {
		return s.Name + " has no carrier"
	}
	return s.Name + " is " + s.Status.String()
}

// Reach is what is known of a probe target.
type Reach uint8

// The states of a probe target.
const (
	Untried   Reach = iota // no verdict since the start, or since carrier was lost
	Answering              // it answers through the group's interfaces
	Silent                 // it has failed too many probes, or a [Monitor.Verify]
)

// String returns the state in a word.
func (r Reach) String() string {
	switch r {
	case Untried:
		return "untried"
	case Answering:
		return "answering"
	case Silent:
		return "silent"
	}
	return "unknown"
}

// TargetState is the state of one probe target of a group.
type TargetState struct {
	Target Target
	Reach  Reach
	// Cause is why a silent target is silent, if more is known than that no
	// answer came: "connection refused".
	Cause string
}

// String returns the target, and the cause of its silence if there is one.
func (s TargetState) String() string {
	if s.Cause == "" {
		return s.Target.String()
	}
	return s.Target.String() + " (" + s.Cause + ")"
}

// GroupState is the raw state of a group. Its slices are shared between all
// who are given it, and must not be modified.
type GroupState struct {
	Name string
	Up   bool
	// Carrier says that enough interfaces are up, whatever the probes say.
	// For a group without interfaces it equals Up.
	Carrier bool
	// Downs counts the transitions to down, including those of flaps that
	// were over before they were seen.
	Downs uint64
	// Detail says why the group is down: "bond0 has no carrier". It is empty
	// while the group is up.
	Detail     string
	Interfaces []InterfaceState
	Targets    []TargetState
}

// InterfaceChange tells that one interface of a group has changed.
type InterfaceChange struct {
	Group    string
	Old, New InterfaceState
}

// GroupChange tells that a group has changed in more than its Interfaces.
// Old.Up and New.Up may be equal.
type GroupChange struct {
	Old, New GroupState
}

// A Listener hears the changes of one group, one call at a time and in order:
// first the interface, then what that did to the group. By the time of a call,
// [Monitor.Snapshot] shows that change or a later one.
//
// A listener may call the monitor. One that is slow or panics harms no other.
// If it falls hundreds of changes behind, those that wait are merged into one
// for each interface and one for the group.
type Listener interface {
	InterfaceChanged(InterfaceChange)
	GroupChanged(GroupChange)
}
