package address

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"

	"golang.org/x/sys/unix"
)

// minIPv6MTU is the smallest MTU at which the kernel keeps IPv6 on a link.
const minIPv6MTU = 1280

var (
	errDown       = errors.New("the interface is administratively down")
	errCapability = errors.New("the agent may not add addresses; it needs CAP_NET_ADMIN")
	errOwnMAC     = errors.New("the virtual MAC is the interface's own; pick one that nothing on the network has")
	errNoARP      = errors.New("ARP is switched off on the interface, so no neighbour can reach the address; run `ip link set INTERFACE arp on`")
	errUnchecked  = errors.New("the address check cannot find another holder, since the interface is not Ethernet or has ARP switched off")
	errNoIPv6     = errors.New("IPv6 is disabled on the interface; set its sysctl disable_ipv6 to 0")
)

// view is an unchanging copy of the state, for callers that must not wait.
type view struct {
	macs              []net.HardwareAddr
	unusable, refused string
	occupied          bool
	problems          []string
	unchecked         []string
	// How many there are; only the first few have a sentence.
	problemCount, uncheckedCount int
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

// Unchecked has sentences for the addresses of which [Manager.Probe] can learn
// nothing. It never blocks.
func (m *Manager) Unchecked() []string { return slices.Clone(m.view.Load().unchecked) }

// OnChange has f called whenever the result of Unusable, Occupied, Refused, Problems,
// Unchecked or MACs has changed. It must not block.
func (m *Manager) OnChange(f func()) { m.onChange.Store(&f) }

// publish replaces the view, and logs each new problem.
func (m *Manager) publish() {
	next := &view{macs: m.layout.Load().macs}
	for _, p := range m.places {
		next.include(p, m.capable)
	}
	if more := next.problemCount - maxListed; more > 0 {
		next.problems = append(next.problems, fmt.Sprintf("further virtual addresses: %d more problems are not listed", more))
	}
	if more := next.uncheckedCount - maxListed; more > 0 {
		next.unchecked = append(next.unchecked, fmt.Sprintf("further virtual addresses: the address check cannot find another holder of %d more", more))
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

func (v *view) include(p *place, capable bool) {
	sentence := func(fault error) string { return fmt.Sprintf("virtual address %s: %v", p.Virtual, fault) }
	v.occupied = v.occupied || p.occupied && p.clash != nil
	fault, first := p.unusable(capable), &v.unusable
	if fault == nil { // Otherwise a refusal would only repeat it.
		fault, first = cmp.Or(p.refusal, p.inactive), &v.refused
	}
	if fault != nil && *first == "" {
		*first = sentence(fault)
	}
	for _, problem := range [...]error{p.linkFault(), p.warning, p.macvlanWarning, fault} {
		if problem == nil {
			continue
		}
		if v.problemCount++; v.problemCount <= maxListed {
			v.problems = append(v.problems, sentence(problem))
		}
	}
	if p.link.index != 0 && (p.link.mac == nil || p.link.noARP) {
		if v.uncheckedCount++; v.uncheckedCount <= maxListed {
			v.unchecked = append(v.unchecked, sentence(errUnchecked))
		}
	}
}

func (v *view) saysTheSame(other *view) bool {
	return v.unusable == other.unusable && v.refused == other.refused && v.occupied == other.occupied &&
		slices.Equal(v.problems, other.problems) && slices.Equal(v.unchecked, other.unchecked) &&
		slices.EqualFunc(v.macs, other.macs, slices.Equal)
}

func (p *place) linkFault() error {
	switch {
	case p.link.index == 0:
		return errAbsent
	case !p.link.up:
		return errDown
	}
	return nil
}

func (p *place) unusable(capable bool) error {
	switch {
	case !capable:
		return errCapability
	case p.clash != nil:
		return p.clash
	case p.link.muted:
		return errNoARP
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

// clashError says that someone else has put a virtual address on some interface.
type clashError netip.Prefix

func (e clashError) Error() string {
	return fmt.Sprintf("this box has %s as an address that regent did not add, and leaves alone; "+
		"stop the program that added it, or remove it (see `ip address`)", netip.Prefix(e))
}

// mayChangeAddresses tells whether the process has CAP_NET_ADMIN. If that
// cannot be learned it says yes, and an attempt will tell.
func mayChangeAddresses() bool {
	var sets [2]unix.CapUserData
	err := unix.Capget(&unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}, &sets[0])
	return err != nil || sets[0].Effective&(1<<unix.CAP_NET_ADMIN) != 0
}
