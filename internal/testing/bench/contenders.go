package bench

import (
	"fmt"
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
	// loaded is where it bears the load of the part Saturation.
	loaded side
	// faults are those that it meets, and also the parts beside Outage that it is in.
	faults []*fault
	also   []Part
}

func (c *contender) String() string { return c.name }

func (c *contender) isKeepalived() bool {
	_, is := c.daemon.(vrrp)
	return is
}

func (c *contender) isRegent() bool {
	_, is := c.daemon.(agents)
	return is
}

// hasMany tells whether it has more than one virtual address.
func (c *contender) hasMany() bool { return c.options.ExtraAddresses > 0 }

// withAddresses returns the contender with that many virtual addresses, to have its cable pulled and to idle.
func (c contender) withAddresses(count int, family lab.Family) *contender {
	version := 4
	if family == lab.IPv6 {
		version = 6
	}
	c.about = fmt.Sprintf("as %s, with %s IPv%d addresses", c.name, figure(float64(count)), version)
	if c.isKeepalived() {
		c.about += "; all but one in `virtual_ipaddress_excluded`, one announcement each, and large netlink buffers"
	}
	c.name = fmt.Sprintf("%s-%d-ipv%d", c.name, count, version)
	c.options.ExtraAddresses, c.options.Family, c.faults, c.also = count-1, family, []*fault{cable}, []Part{Cost}
	return &c
}

// loadedOn returns the contender with only one of its boxes under load, and in no other part.
func (c contender) loadedOn(s side, suffix string) *contender {
	c.about = fmt.Sprintf("as %s, with the load on %s alone", c.name, s)
	c.name, c.loaded, c.faults, c.also = c.name+suffix, s, nil, []Part{Saturation}
	return &c
}

// daemon runs a failover program in a lab.
type daemon interface {
	// launch starts it on every member.
	launch(*arena) error
	// settled returns the active once a standby is ready to replace it, and else what is missing.
	settled(*arena) (*lab.Box, error)
}

const defaultBeat = 50 * time.Millisecond

// The numbers of virtual addresses that are tried beside one.
const manyAddresses, mostAddresses, mostIPv6Addresses = 250, 2500, 500

var (
	floor = &contender{
		name: "floor", about: "no agent: one thread wakes, removes the address and sends a datagram; another wakes, adds it and announces it",
		daemon: bare{}, beat: time.Millisecond, faults: []*fault{cable, cleanStop},
	}
	keepalivedDefaults = &contender{
		name: "keepalived", about: "its defaults: VRRPv2, an advert a second on the service link, priorities 101 and 100",
		daemon: vrrp{}, beat: time.Second, faults: []*fault{cable, cleanStop, death, powerLoss},
	}
	keepalivedTuned = &contender{
		name: "keepalived-tuned", about: "VRRPv3, 10 ms adverts over the direct link, priorities 254 and 253, `track_interface`, `dont_track_primary`",
		daemon: vrrp{tunedAdvert: 10 * time.Millisecond}, beat: 10 * time.Millisecond, also: []Part{Saturation},
		// keepalived has no one process whose death compares to that of regent's agent.
		faults: []*fault{cable, lateCable, cleanStop, death, powerLoss, killAll},
	}
	keepalivedIdle = &contender{
		name: "keepalived-50ms", about: "as tuned, with 50 ms adverts to match regent's heartbeats",
		daemon: vrrp{tunedAdvert: defaultBeat}, beat: defaultBeat, also: []Part{Cost},
	}
	regentDefaults = &contender{
		name: "regent", about: "its defaults, in pair mode",
		daemon: agents{pings: true}, beat: defaultBeat, faults: faults, also: []Part{Cost, Saturation},
	}
	// regentOther runs Plan.Other.
	regentOther = &contender{
		name: "regent-other", about: "another binary with its defaults, in pair mode",
		daemon: agents{}, beat: defaultBeat, faults: []*fault{cable, cleanStop, death, powerLoss}, also: []Part{Cost},
	}
	regentTuned = &contender{
		name: "regent-tuned", about: "`interval: 10ms` and `box_timeout: 25ms`, with the default `timeout`",
		options: lab.Options{Settings: []string{"heartbeat: {interval: 10ms, box_timeout: 25ms}"}},
		daemon:  agents{pings: true}, beat: 10 * time.Millisecond, faults: []*fault{death}, also: []Part{Saturation},
	}
	regentQuorum = &contender{
		name: "regent-quorum", about: "its defaults, with a witness", options: lab.Options{Witness: true},
		daemon: agents{}, beat: defaultBeat, faults: []*fault{cable, death, killAgent}, also: []Part{Cost, Saturation},
	}
	regent100Links = &contender{
		name: "regent-100-links", about: "its defaults, with 100 required links", options: lab.Options{ExtraLinks: 99},
		daemon: agents{}, beat: defaultBeat, faults: []*fault{cable}, also: []Part{Cost},
	}
	regentStorm = &contender{
		name: "regent-storm", about: "its defaults; the active box has 1,000 unrelated interfaces, which cause 10,000 link events a second",
		daemon: agents{}, beat: defaultBeat, stormy: true, faults: []*fault{cable}, also: []Part{Cost},
	}

	regentBusyActive  = regentTuned.loadedOn(activeSide, "-busy-active")
	regentBusyStandby = regentTuned.loadedOn(standbySide, "-busy-standby")

	keepalivedMany4 = keepalivedTuned.withAddresses(manyAddresses, lab.IPv4)
	keepalivedMany6 = keepalivedTuned.withAddresses(manyAddresses, lab.IPv6)
	keepalivedMost4 = keepalivedTuned.withAddresses(mostAddresses, lab.IPv4)
	regentMany4     = regentDefaults.withAddresses(manyAddresses, lab.IPv4)
	regentMany6     = regentDefaults.withAddresses(manyAddresses, lab.IPv6)
	regentMost4     = regentDefaults.withAddresses(mostAddresses, lab.IPv4)
	regentMost6     = regentDefaults.withAddresses(mostIPv6Addresses, lab.IPv6)

	contenders = []*contender{
		floor, keepalivedDefaults, keepalivedTuned, keepalivedIdle,
		regentDefaults, regentOther, regentTuned, regentBusyActive, regentBusyStandby, regentQuorum, regent100Links, regentStorm,
		keepalivedMany4, regentMany4, keepalivedMany6, regentMany6, keepalivedMost4, regentMost4, regentMost6,
	}
)
