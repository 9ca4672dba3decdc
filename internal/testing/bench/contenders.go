package bench

import (
	"time"

	"github.com/regent/regent/internal/testing/lab"
)

// contender is a program with its settings and surroundings.
type contender struct {
	name, about string
	daemon      daemon
	options     lab.Options
	// beat is the period of its heartbeats. A fault comes at a random point of it.
	beat time.Duration
	// stormy puts its active box in a [storm].
	stormy bool
	// faults are those that it meets, and also the parts beside Outage that it is in.
	faults []*fault
	also   []Part
}

func (c *contender) String() string { return c.name }

func (c *contender) isKeepalived() bool {
	_, is := c.daemon.(vrrp)
	return is
}

// daemon runs a failover program in a lab.
type daemon interface {
	// launch starts it on every member.
	launch(*lab.Lab) error
	// settled returns the active once a standby is ready to replace it, and else what is missing.
	settled(*lab.Lab) (*lab.Box, error)
}

const defaultBeat = 50 * time.Millisecond

// keepalived has no one process whose death compares to that of regent's agent.
var sharedFaults = []*fault{cable, lateCable, cleanStop, death, killAll}

var (
	keepalivedDefaults = &contender{
		name: "keepalived", about: "its defaults: VRRPv2, an advert a second on the service link, priorities 101 and 100",
		daemon: vrrp{}, beat: time.Second, faults: sharedFaults,
	}
	keepalivedTuned = &contender{
		name: "keepalived-tuned", about: "VRRPv3, 10 ms adverts over the direct link, priorities 254 and 253, `track_interface`",
		daemon: vrrp{tunedAdvert: 10 * time.Millisecond}, beat: 10 * time.Millisecond, faults: sharedFaults, also: []Part{Saturation},
	}
	keepalivedIdle = &contender{
		name: "keepalived-50ms", about: "as tuned, with 50 ms adverts to match regent's heartbeats",
		daemon: vrrp{tunedAdvert: defaultBeat}, beat: defaultBeat, also: []Part{Cost},
	}
	regentDefaults = &contender{
		name: "regent", about: "its defaults, in pair mode",
		daemon: agents{}, beat: defaultBeat, faults: faults, also: []Part{Cost, Saturation},
	}
	regentTuned = &contender{
		name: "regent-tuned", about: "10 ms heartbeats and a 30 ms timeout",
		options: lab.Options{Settings: []string{"heartbeat: {interval: 10ms, timeout: 30ms}"}},
		daemon:  agents{}, beat: 10 * time.Millisecond, faults: []*fault{death}, also: []Part{Saturation},
	}
	regentQuorum = &contender{
		name: "regent-quorum", about: "its defaults, with a witness", options: lab.Options{Witness: true},
		daemon: agents{}, beat: defaultBeat, faults: faults, also: []Part{Cost, Saturation},
	}
	regent10Links = &contender{
		name: "regent-10-links", about: "its defaults, with 10 required links", options: lab.Options{ExtraLinks: 9},
		daemon: agents{}, beat: defaultBeat, faults: []*fault{cable}, also: []Part{Cost},
	}
	regent100Links = &contender{
		name: "regent-100-links", about: "its defaults, with 100 required links", options: lab.Options{ExtraLinks: 99},
		daemon: agents{}, beat: defaultBeat, faults: []*fault{cable, lateCable}, also: []Part{Cost},
	}
	regentStorm = &contender{
		name: "regent-storm", about: "its defaults; the active box has 1,000 unrelated interfaces, which cause 10,000 link events a second",
		daemon: agents{}, beat: defaultBeat, stormy: true, faults: []*fault{cable}, also: []Part{Cost},
	}

	contenders = []*contender{
		keepalivedDefaults, keepalivedTuned, keepalivedIdle,
		regentDefaults, regentTuned, regentQuorum, regent10Links, regent100Links, regentStorm,
	}
)
