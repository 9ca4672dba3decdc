package monitor

// maxReplayedFlaps bounds the work that one reading of a runaway driver's
// counter can cause. Damping needs only one flap; the rest are statistics.
const maxReplayedFlaps = 32

// A reading is what the kernel said of a link at one moment. The zero value is
// an absent link.
type reading struct {
	index  int
	status Status
	// parent is the index of the link that a VLAN or the like sits on, or 0.
	parent int
	// The kernel's counts of carrier losses, and of losses and gains.
	losses, changes uint32
}

// A link is one watched name, shared by the groups that list it.
type link struct {
	name string
	reading
	groups []*group
	// events counts the events that were believed, so that a direct read
	// that one of them overtook can be told from a current one.
	events uint64
}

func (l *link) state() InterfaceState { return l.stateOf(l.name) }

func (r reading) stateOf(name string) InterfaceState {
	return InterfaceState{Name: name, Index: r.index, Up: r.status == Up, Status: r.status}
}

// steps returns the readings that lead from old to now: those of the flaps
// that were missed in between, then now itself.
func steps(old, now reading) []reading {
	as := func(status Status) reading {
		step := old
		step.status = status
		return step
	}
	switch {
	case old.status == Absent || now.status == Absent:
		return []reading{now}
	case old.index != now.index || counted(old.changes, now.changes) < 0:
		return []reading{{}, now} // The name has passed to another link.
	case old.status != Up && old.status != NoCarrier:
		// Drivers drop carrier as they are switched on, which is no flap.
		return []reading{now}
	}
	var path []reading
	for range min(counted(old.losses, now.losses), maxReplayedFlaps) {
		path = append(path, as(Up), as(NoCarrier))
	}
	if len(path) > 0 && now.status != Up {
		path = path[:len(path)-1] // The last loss is the one that now shows.
	}
	return append(path, now)
}

// counted returns how far a counter that may wrap has advanced.
func counted(from, to uint32) int32 { return int32(to - from) }

// weigh decides what to do with an event about a link last known as old.
//
// An event may have waited in the socket while a direct read saw something
// newer. One that says "down" is believed at once, since a failover waits for
// it, unless its count of carrier changes is behind ours. One that says "up" is
// never believed, and only asks for a direct read to confirm it. A "down" is
// confirmed in that way too if the count cannot tell whether it is new.
func weigh(old, event reading) (believe, confirm bool) {
	if event.status == Absent {
		return true, true
	}
	age := counted(old.changes, event.changes)
	believe = event.status != Up && age >= 0
	return believe, !believe || age == 0
}
