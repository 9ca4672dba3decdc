package config

import (
	"cmp"
	"fmt"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"time"

	"github.com/regent/regent/internal/role/resource"
)

// A claim is something on a box that only one agent can have.
type claim struct {
	key  string // the setting that makes it
	what string // as a message names it; equal for equal things
	host string // narrows a port to one of the box's addresses
	mend string
	// detail must be equal too, and is not shown: it may hold a secret.
	detail string
	// shared is set if any number of agents can make the claim, as long as none
	// wants the thing for itself.
	shared bool
}

func (c claim) collides(other claim) bool {
	return c.what == other.what && c.detail == other.detail && (!c.shared || !other.shared) && (c.host == "" || other.host == "" || c.host == other.host)
}

// claims lists what an agent with this configuration takes of its box.
func claims(c *Config) []claim {
	const ownPort = "give each role a port of its own, the same on all of its members"
	all := []claim{
		{key: "port", what: portClaim(c.Port), mend: ownPort},
		{key: "state_dir", what: "the directory " + c.StateDir, mend: "remove the key, or name another"},
		{key: "socket", what: "the socket " + c.Socket, mend: "remove the key, or name another"},
	}
	if host, number, err := net.SplitHostPort(c.HTTP.Listen); err == nil && number != "0" {
		if addr, err := netip.ParseAddr(host); err == nil && addr.IsUnspecified() {
			host = ""
		}
		all = append(all, claim{key: "http.listen", what: "port " + number, host: host, mend: "pick another"})
	}
	if c.Kind() != KindSupervisor {
		return all // A witness may serve sites that use the same private addresses.
	}
	const oneRole = "list it in one of the two"
	for i, m := range c.Members() {
		for j, addr := range m.Addresses {
			all = append(all, claim{key: itemKey(memberKey(c, i)+".addresses", j), what: addressClaim(addr, addr.Zone()), shared: true,
				mend: "a member's own address cannot move with a role, so change one of the two"})
		}
	}
	for i, a := range c.VirtualAddresses {
		if a.Prefix.IsValid() {
			all = append(all, claim{key: itemKey("virtual_addresses", i) + ".address", what: addressClaim(a.Prefix.Addr(), a.Interface), mend: oneRole})
		}
		if a.VirtualMAC != nil {
			all = append(all, claim{key: itemKey("virtual_addresses", i) + ".virtual_mac", mend: "give each role a MAC of its own",
				what: fmt.Sprintf("the MAC %s on %s", a.VirtualMAC, a.Interface)})
		}
	}
	for i, rt := range c.Routes {
		if slot := rt.Slot(); slot.To.IsValid() {
			what := fmt.Sprintf("the route to %s (table %d, metric %d)", slot.To, slot.Table, slot.Metric)
			if to := slot.To.Addr(); to.Is6() && (to.IsLinkLocalUnicast() || to.IsMulticast()) {
				what += " on " + rt.Interface
			}
			all = append(all, claim{key: itemKey("routes", i), what: what, mend: oneRole + ", or give them different metrics or tables"})
		}
	}
	if c.Fleet.Enabled() {
		all = append(all, claim{key: "port", what: portClaim(c.Port + 2), mend: ownPort + "; managed nodes use port + 2"})
	}
	for i, unit := range c.Units {
		if unit != "" {
			all = append(all, claim{key: itemKey("units", i), what: "the unit " + unit, mend: oneRole + ", or one role's standby stops it under the other's active"})
		}
	}
	for i, res := range c.Resources {
		start := res.Spec().Command(resource.Start)
		all = append(all, claim{key: itemKey("resources", i), what: "this very resource", detail: fmt.Sprintf("%q %q", start.Argv, start.Env),
			mend: oneRole + ", or one role's standby stops it under the other's active"})
	}
	if device := c.Watchdog.Device; device != "" {
		all = append(all, claim{key: "watchdog.device", what: "the watchdog " + watchdogName(device), mend: "a watchdog serves one agent, so name it in one of the two"})
	}
	return all
}

func portClaim(port uint16) string { return "port " + strconv.Itoa(int(port)) }

func addressClaim(addr netip.Addr, link string) string {
	if addr.Is6() && addr.IsLinkLocalUnicast() {
		return fmt.Sprintf("the address %s on %s", addr.WithZone(""), link)
	}
	return "the address " + addr.WithZone("").String()
}

// watchdogName gives all names of one device the same spelling.
func watchdogName(device string) string {
	if resolved, err := filepath.EvalSymlinks(device); err == nil {
		device = resolved
	}
	if device == "/dev/watchdog" {
		return "/dev/watchdog0"
	}
	return device
}

// inspectClaims compares the file with those of the other roles beside it. If it
// is read as a named instance's, wherever it lies, those are the installed ones.
//
// For an agent a collision is a fault only while the other one runs. A file that
// merely lies there must not keep it from starting.
func (r *reader) inspectClaims(c *Config, as Instance) {
	self, dir := *c, Dir()
	own, named := InstanceOf(c.Path)
	if as != MainInstance {
		own, named = as, true
	} else {
		dir = filepath.Dir(c.Path)
	}
	installed := sameFile(dir, Dir())
	if !named || c.Kind() == KindManagedNode || r.faulty["cluster"] || !r.strict && !installed {
		return
	}
	if r.strict && !r.given("state_dir") {
		self.StateDir = own.StateDir()
	}
	if r.strict && !r.given("socket") {
		self.Socket = own.Socket()
	}
	for _, instance := range instancesIn(dir) {
		if instance == own || sameFile(instance.pathIn(dir), c.Path) {
			continue
		}
		theirs, other := sketch(instance.pathIn(dir), instance)
		if other.Cluster == "" || other.Kind() == KindManagedNode {
			continue
		}
		// Agents that are no instances may be in network namespaces of their own.
		asInstances := as != MainInstance || instance != MainInstance && other.Socket == instance.Socket()
		running := installed && asInstances && other.Socket != c.Socket && listens(other.Socket)
		report := r.warn
		if running || r.strict && other.Cluster != c.Cluster && (installed || sameBox(c, other)) {
			report = r.fault
		}
		_, listed := find(other.Members(), c.Node)
		switch {
		case other.Cluster != c.Cluster:
			if !installed && !listed && !sameBox(c, other) {
				continue
			}
		case other.Node != c.Node, as == MainInstance && !running:
			continue // It is another box's file, or a draft of this one.
		default:
			r.warn("cluster", fmt.Sprintf("%s names the cluster %s too", printable(other.Path), quote(c.Cluster)),
				"give each role a name of its own, or move a spare copy out of "+printable(dir))
		}
		r.compareClaims(claims(&self), theirs, claims(other), report)
	}
}

// FreePort returns the first port from the default on that no file in dir claims.
// It leaves each role three ports, as managed nodes use port + 2.
func FreePort(dir string) uint16 {
	var taken []claim
	for _, instance := range instancesIn(dir) {
		if _, c := sketch(instance.pathIn(dir), instance); c.Cluster != "" {
			taken = append(taken, claims(c)...)
		}
	}
	const stride = 3
	port := uint16(DefaultPort)
	for slices.ContainsFunc(taken, func(c claim) bool { return c.what == portClaim(port) || c.what == portClaim(port+2) }) {
		port += stride
	}
	return port
}

func (r *reader) compareClaims(ours []claim, other *reader, theirs []claim, report func(key, problem, mend string)) {
	byThing := map[string][]claim{}
	for _, their := range theirs {
		byThing[their.what] = append(byThing[their.what], their)
	}
	for _, our := range ours {
		rivals := byThing[our.what]
		at := slices.IndexFunc(rivals, func(their claim) bool { return our.collides(their) && !other.faulty[their.key] })
		if at < 0 || r.faulty[our.key] {
			continue
		}
		their := rivals[at]
		where := printable(other.file) + ", by default"
		if other.given(their.key) {
			where = fmt.Sprintf("%s:%d", printable(other.file), other.originOf(their.key).line)
		}
		mend := our.mend
		if their.shared {
			mend = their.mend
		}
		report(our.key, fmt.Sprintf("%s is also claimed by another role (%s in %s)", printable(our.what), their.key, where), mend)
	}
}

// sameBox tells whether two files that are not installed are meant for one box,
// and are not those of two sites that happen to share a directory.
func sameBox(c, other *Config) bool {
	within := func(some, all []netip.Addr) bool {
		return len(some) > 0 && !slices.ContainsFunc(some, func(a netip.Addr) bool { return !slices.Contains(all, a) })
	}
	own := c.Self().Addresses
	return slices.ContainsFunc(other.Members(), func(m Member) bool { return within(own, m.Addresses) || within(m.Addresses, own) })
}

func sameFile(a, b string) bool {
	infoA, errA := os.Stat(a)
	infoB, errB := os.Stat(b)
	return cmp.Or(errA, errB) == nil && os.SameFile(infoA, infoB)
}

// listens reports whether an agent has this socket open.
func listens(socket string) bool {
	conn, err := net.DialTimeout("unix", socket, time.Second)
	return err == nil && conn.Close() == nil
}
