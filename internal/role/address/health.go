package address

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/regent/regent/internal/role/address/ifaddr"
)

// minIPv6MTU is the smallest MTU at which the kernel keeps IPv6 on a link.
const minIPv6MTU = 1280

var (
	errDown       = errors.New("the interface is administratively down")
	errCapability = errors.New("the agent may not add addresses; it needs CAP_NET_ADMIN")
	errOwnMAC     = errors.New("the virtual MAC is the interface's own; pick one that nothing on the network has")
	errNoIPv6     = errors.New("IPv6 is disabled on the interface; set its sysctl disable_ipv6 to 0")
)

// view is an unchanging copy of the state, for callers that must not wait.
type view struct {
	places            []place
	macs              []net.HardwareAddr
	unusable, refused string
	occupied          bool
	problems          []string
	unchecked         []string
}

// Unusable says why this box could not use one of the addresses, or returns "".
// A standby knows it too. It leaves out whether the interface exists and is
// up, which is the monitor's to say. It never blocks.
func (m *Manager) Unusable() string { return m.view.Load().unusable }

// Occupied tells whether another program has had one of the addresses on this
// box ever since [Open], as keepalived does until it is stopped. It never blocks.
func (m *Manager) Occupied() bool { return m.view.Load().occupied }

// Refused says why one of the addresses does not work although it was taken,
// or returns "". Only an attempt shows this, so Drop clears it. It never blocks.
func (m *Manager) Refused() string { return m.view.Load().refused }

// Problems lists all that an operator should know, including what does not
// keep an address from working. Whether the box can serve is for Unusable,
// Refused and the monitor to say. It never blocks.
func (m *Manager) Problems() []string { return slices.Clone(m.view.Load().problems) }

// Unchecked has a sentence for each address of which [Manager.Probe] can learn
// nothing. It never blocks.
func (m *Manager) Unchecked() []string { return slices.Clone(m.view.Load().unchecked) }

// OnChange has f called whenever the result of Unusable, Occupied, Refused, Problems,
// Unchecked or MACs has changed. It must not block.
func (m *Manager) OnChange(f func()) { m.onChange.Store(&f) }

// publish replaces the view, and logs each new problem.
func (m *Manager) publish() {
	next := &view{places: slices.Clone(m.places)}
	for _, p := range m.places {
		next.include(p, m.capable)
	}
	previous := m.view.Swap(next)
	for _, problem := range next.problems {
		if !slices.Contains(previous.problems, problem) {
			m.log.Warn("There is a problem with " + problem)
		}
	}
	if f := m.onChange.Load(); f != nil && !next.saysTheSame(previous) {
		(*f)()
	}
}

func (v *view) include(p place, capable bool) {
	problem := func(fault error) string {
		if fault == nil {
			return ""
		}
		sentence := fmt.Sprintf("virtual address %s: %v", p, fault)
		v.problems = append(v.problems, sentence)
		return sentence
	}
	v.occupied = v.occupied || p.occupied && p.clash != nil
	problem(p.linkFault())
	problem(p.warning)
	problem(p.macvlanWarning)
	if unusable := p.unusable(capable); unusable != nil {
		v.unusable = cmp.Or(v.unusable, problem(unusable)) // A refusal would only repeat it.
	} else {
		v.refused = cmp.Or(v.refused, problem(cmp.Or(p.refusal, p.inactive)))
	}
	if p.link.mac != nil && !containsMAC(v.macs, p.link.mac) {
		v.macs = append(v.macs, p.link.mac)
	}
	if p.hasMAC() && !containsMAC(v.macs, p.MAC[:]) {
		v.macs = append(v.macs, p.MAC[:])
	}
	if p.link.index != 0 && (p.link.mac == nil || p.link.noARP) {
		v.unchecked = append(v.unchecked, fmt.Sprintf(
			"virtual address %s: the address check cannot find another holder, since the interface is not Ethernet or has ARP switched off", p))
	}
}

func (v *view) saysTheSame(other *view) bool {
	return v.unusable == other.unusable && v.refused == other.refused && v.occupied == other.occupied &&
		slices.Equal(v.problems, other.problems) && slices.Equal(v.unchecked, other.unchecked) &&
		slices.EqualFunc(v.macs, other.macs, slices.Equal)
}

func (p place) linkFault() error {
	switch {
	case p.link.index == 0:
		return errAbsent
	case !p.link.up:
		return errDown
	}
	return nil
}

func (p place) unusable(capable bool) error {
	switch {
	case !capable:
		return errCapability
	case p.clash != nil:
		return p.clash
	case p.hasMAC() && p.link.index != 0 && p.link.mac == nil:
		return errNotEthernet
	case p.hasMAC() && slices.Equal(p.link.mac, p.MAC[:]):
		return errOwnMAC
	case p.link.index == 0 || p.Prefix.Addr().Is4():
		return nil
	case p.link.mtu < minIPv6MTU:
		return fmt.Errorf("the interface's MTU is %d, and IPv6 needs %d; raise it", p.link.mtu, minIPv6MTU)
	case !p.link.ipv6:
		return errNoIPv6
	}
	return nil
}

// clashOf says so if someone else has put p's address on any interface.
func clashOf(p place, everywhere []ifaddr.Entry) error {
	for _, e := range everywhere {
		if e.Clashes(p.Prefix.Addr(), p.link.index) {
			return fmt.Errorf("this box has %s as an address that regent did not add, and leaves alone; "+
				"stop the program that added it, or remove it (see `ip address`)", e.Prefix)
		}
	}
	return nil
}

// mayChangeAddresses tells whether the process has CAP_NET_ADMIN. If that
// cannot be learned it says yes, and an attempt will tell.
func mayChangeAddresses() bool {
	var sets [2]unix.CapUserData
	err := unix.Capget(&unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}, &sets[0])
	return err != nil || sets[0].Effective&(1<<unix.CAP_NET_ADMIN) != 0
}
