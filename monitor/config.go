package monitor

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"slices"
	"strings"
	"time"
)

const (
	// With these defaults a black hole is found in 600 to 800 ms, and two
	// lost probes in a row change nothing.
	defaultProbeInterval = 200 * time.Millisecond
	defaultProbeFall     = 3

	// maxNameLength is the kernel's limit for an altname.
	maxNameLength = 127
)

// Config says what a [Monitor] watches.
type Config struct {
	Groups []Group
	// ProbeInterval is the time between probes. Zero means 200 ms.
	ProbeInterval time.Duration
	// ProbeFall is how many intervals in a row a target must leave
	// unanswered to be silent. Zero means 3.
	ProbeFall int
	// Logger hears of probe targets and of the monitor's own troubles. Link
	// and group changes go to listeners instead. Nil discards the log.
	Logger *slog.Logger
	// OnLinkEvent, if set, hears of everything that happens to a watched
	// interface, also of what changes no state: a new MAC address or MTU, or a
	// bond that now uses another port. It is a hint to look at the link, and
	// may be repeated or out of date. It is called after the listeners' changes
	// are queued, from any goroutine, and must neither block nor call the monitor.
	OnLinkEvent func(InterfaceState)
}

// A Group is up while every condition that it sets is met.
type Group struct {
	Name string
	// Interfaces are names or altnames. They need not exist yet.
	Interfaces []string
	// MinUp is how many of the interfaces must be up. Zero means all.
	MinUp int
	// Probes are targets of which one must answer through the interfaces.
	Probes []Target
	// External makes the group down until [Monitor.Report] says otherwise.
	External bool
}

// A Target is something to probe.
type Target struct {
	// Addr is an IPv4 or IPv6 address. A link-local one needs no zone.
	Addr netip.Addr
	// Port is a TCP port that must accept a connection. Zero asks for an
	// ICMP echo instead.
	Port uint16
}

// String returns the target as the configuration file spells it.
func (t Target) String() string {
	if t.Port == 0 {
		return t.Addr.String()
	}
	return "tcp://" + netip.AddrPortFrom(t.Addr, t.Port).String()
}

// normalized returns a validated copy with the defaults filled in.
func (c Config) normalized() (Config, error) {
	if c.ProbeInterval < 0 || c.ProbeFall < 0 {
		return Config{}, errors.New("the probe interval and fall must not be negative")
	}
	c.ProbeInterval = cmp.Or(c.ProbeInterval, defaultProbeInterval)
	c.ProbeFall = cmp.Or(c.ProbeFall, defaultProbeFall)
	c.Groups = slices.Clone(c.Groups)
	seen := make(map[string]bool, len(c.Groups))
	for i, g := range c.Groups {
		if err := g.validate(); err != nil {
			return Config{}, fmt.Errorf("group %q: %w", g.Name, err)
		}
		if seen[g.Name] {
			return Config{}, fmt.Errorf("group %q is listed twice; rename one", g.Name)
		}
		seen[g.Name] = true
		g.Interfaces, g.Probes = slices.Clone(g.Interfaces), slices.Clone(g.Probes)
		g.MinUp = cmp.Or(g.MinUp, len(g.Interfaces))
		for j := range g.Probes {
			g.Probes[j].Addr = g.Probes[j].Addr.Unmap().WithZone("")
		}
		c.Groups[i] = g
	}
	return c, nil
}

func (g Group) validate() error {
	switch {
	case g.Name == "":
		return errors.New("it needs a name")
	case len(g.Interfaces) == 0 && (!g.External || len(g.Probes) > 0):
		return errors.New("it has no interfaces; list at least one")
	case g.MinUp < 0 || g.MinUp > len(g.Interfaces):
		return fmt.Errorf("it asks for %d interfaces up but lists %d", g.MinUp, len(g.Interfaces))
	}
	for i, name := range g.Interfaces {
		if name == "" || len(name) > maxNameLength || strings.ContainsRune(name, 0) {
			return fmt.Errorf("%q is no interface name; `ip link` lists them", name)
		}
		if slices.Contains(g.Interfaces[:i], name) {
			return fmt.Errorf("interface %q is listed twice; remove one", name)
		}
	}
	for _, t := range g.Probes {
		if !t.Addr.IsValid() || t.Addr.IsUnspecified() || t.Addr.IsMulticast() {
			return fmt.Errorf("cannot probe %s; give the address of one host", t)
		}
	}
	return nil
}

func (g Group) equal(other Group) bool {
	return g.Name == other.Name && g.MinUp == other.MinUp && g.External == other.External &&
		slices.Equal(g.Interfaces, other.Interfaces) && slices.Equal(g.Probes, other.Probes)
}
