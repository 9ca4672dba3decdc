package config

import (
	"fmt"
	"net"
	"net/netip"
	"strconv"
	"strings"
	"time"
)

// minHeartbeats is how many heartbeats must fit the timeout, so that one lost and
// one late packet are not taken for a death.
const minHeartbeats = 3

// rules checks what no single value shows.
func (r *reader) rules(c *Config) {
	r.need("cluster", "name the cluster, the same on every box")
	r.memberRules(c)
	r.pathRules(c)
	r.roleRules(c)
	r.resourceNameRules(c)
	r.routeListRules(c)
	r.virtualCountRules(c)
	r.virtualMACRules(c)
	r.fenceRules(c)
	r.fleetRules(c)
	r.listenerRules(c)
	if heartbeat := c.Heartbeat; heartbeat.Timeout < minHeartbeats*heartbeat.Interval && !r.faulty["heartbeat"] {
		key := "heartbeat.timeout"
		if !r.given(key) {
			key = "heartbeat.interval"
		}
		r.fault(key, fmt.Sprintf("the timeout of %s is under %d intervals of %s", heartbeat.Timeout, minHeartbeats, heartbeat.Interval),
			fmt.Sprintf("set heartbeat.timeout to at least %s, or heartbeat.interval to at most %s",
				minHeartbeats*heartbeat.Interval, (heartbeat.Timeout/minHeartbeats).Truncate(time.Microsecond)))
	}
	if heartbeat := c.Heartbeat; heartbeat.BoxTimeout >= heartbeat.Timeout && !r.faulty["heartbeat.timeout"] {
		r.fault("heartbeat.box_timeout", fmt.Sprintf("%s is no shorter than heartbeat.timeout, %s", heartbeat.BoxTimeout, heartbeat.Timeout),
			"shorten it, or remove it")
	}
}

// uses finds repeats: it maps each value to the key that first had it.
type uses map[string]string

func (u uses) once(r *reader, key, what, text, mend string) {
	if r.faulty[key] || text == "" {
		return
	}
	if first, repeated := u[text]; repeated {
		r.fault(key, fmt.Sprintf("duplicate %s %s, which %s has too", what, printable(text), first), mend)
		return
	}
	u[text] = key
}

// memberKey returns the key of the i-th of Members.
func memberKey(c *Config, i int) string {
	if i < len(c.Supervisors) {
		return itemKey("supervisors", i)
	}
	return itemKey("witnesses", i-len(c.Supervisors))
}

func (r *reader) memberRules(c *Config) {
	if len(c.Supervisors) < minSupervisors && !r.faulty["supervisors"] {
		r.fault("supervisors", fmt.Sprintf("a cluster has %d to %d supervisors, not %d", minSupervisors, maxSupervisors, len(c.Supervisors)),
			"list each with its name, id and addresses")
	}
	names, ids, addresses := uses{}, uses{}, uses{}
	for i, m := range c.Members() {
		key := memberKey(c, i)
		names.once(r, key+".name", "name", strings.ToLower(m.Name), "give each member a name of its own")
		if m.ID != 0 {
			ids.once(r, key+".id", "id", fmt.Sprint(m.ID), "give each supervisor a number of its own")
		}
		for j, addr := range m.Addresses {
			addresses.once(r, itemKey(key+".addresses", j), "address", addr.String(), "list each box's own addresses, once")
		}
	}
	for i, a := range c.VirtualAddresses {
		key := itemKey("virtual_addresses", i) + ".address"
		if !a.Prefix.IsValid() {
			continue
		}
		for _, m := range c.Members() {
			for _, own := range m.Addresses {
				if own.WithZone("") == a.Prefix.Addr() {
					r.fault(key, fmt.Sprintf("%s is %s's own address", own, m.Name), "pick an unused address: it moves with the role")
				}
			}
		}
	}
}

// pathRules refuses a path whose ends could never talk.
func (r *reader) pathRules(c *Config) {
	var first [maxPaths]netip.Addr
	for i, m := range c.Members() {
		for j, addr := range m.Addresses {
			switch {
			case !addr.IsValid():
			case !first[j].IsValid():
				first[j] = addr
			case first[j].Is4() != addr.Is4():
				r.fault(itemKey(memberKey(c, i)+".addresses", j), fmt.Sprintf("%s and %s form one path, but mix IPv4 and IPv6", first[j], addr),
					"list every member's addresses in the same order")
			}
		}
	}
}

func (r *reader) groupRules(key string, g *Group) {
	if r.given(key + ".nodes") {
		for _, other := range []string{"interfaces", "min_up", "probe"} {
			if r.given(key + "." + other) {
				r.fault(key+"."+other, "a group counts either managed nodes or interfaces", "make two groups of it")
			}
		}
		return
	}
	if len(g.Interfaces) == 0 {
		if !r.faulty[key+".interfaces"] {
			r.fault(key+".interfaces", "is missing or empty", "list the group's interfaces, or give it a share of nodes")
		}
		return
	}
	seen := uses{}
	for i, name := range g.Interfaces {
		seen.once(r, itemKey(key+".interfaces", i), "interface", name, "list it once")
	}
	for i, probe := range g.Probes {
		seen.once(r, itemKey(key+".probe", i), "target", probe.String(), "list it once")
	}
	if g.MinUp == 0 {
		g.MinUp = len(g.Interfaces)
	}
	if g.MinUp > len(g.Interfaces) {
		r.fault(key+".min_up", fmt.Sprintf("%d of %d interfaces can never be up", g.MinUp, len(g.Interfaces)),
			fmt.Sprintf("write at most %d", len(g.Interfaces)))
	}
}

func (r *reader) checkRules(key string, k *Check) {
	var kinds []string
	for _, kind := range []string{"command", "http", "tcp", "unit", "process"} {
		if r.given(key + "." + kind) {
			kinds = append(kinds, kind)
		}
	}
	switch {
	case len(kinds) == 0:
		r.fault(key, "checks nothing", "give it one of command, http, tcp, unit and process")
	case len(kinds) > 1:
		r.fault(key, "has "+strings.Join(kinds, " and "), "keep one, and make another check of the rest")
	case kinds[0] == "command" && k.Command == nil && !r.faulty[key+".command"]:
		r.fault(key+".command", "is empty", "give a command that exits with 0 while the service works")
	case kinds[0] != "command" && k.AsRoot:
		r.fault(key+".as_root", "only a command runs as root, and this check needs no privilege", "remove it")
	case kinds[0] == "process" && !r.given(key+".fall"):
		k.Fall = 1 // unlike a lost packet or a slow answer, an exit leaves no doubt
	}
}

func (r *reader) roleRules(c *Config) {
	groups, checks, addresses, units := uses{}, uses{}, uses{}, uses{}
	for i, g := range c.Required {
		groups.once(r, itemKey("required", i), "group", g.Name, "give each group a name of its own")
	}
	for i, k := range c.Checks {
		checks.once(r, itemKey("checks", i)+".name", "check", k.Name, "give each check a name of its own")
	}
	for i, a := range c.VirtualAddresses {
		if a.Prefix.IsValid() {
			addresses.once(r, itemKey("virtual_addresses", i)+".address", "address", a.Prefix.Addr().String(), "list it once")
		}
	}
	for i, unit := range c.Units {
		units.once(r, itemKey("units", i), "unit", unit, "list it once")
	}
}

func (r *reader) fleetRules(c *Config) {
	if c.Fleet.Enabled() || r.faulty["fleet"] {
		if c.Fleet.Enabled() && c.Fleet.KeyFile == c.KeyFile {
			r.fault("fleet.key_file", "is the cluster key's file", "name another, and write it with `regent key node`")
		}
		return
	}
	const problem, mend = "needs managed nodes, which are off", "set fleet.key_file, and write that file with `regent key node`"
	for i, g := range c.Required {
		if g.NodesPercent > 0 {
			r.fault(itemKey("required", i)+".nodes", problem, mend)
		}
	}
	if c.Takeover.Confirm == ConfirmNodes {
		r.fault("takeover.confirm", problem, mend)
	}
}

func (r *reader) listenerRules(c *Config) {
	if len(c.Socket) > maxSocketPath {
		r.fault("socket", fmt.Sprintf("the path is %d bytes long", len(c.Socket)), fmt.Sprintf("shorten it to the kernel's limit of %d", maxSocketPath))
	}
	if _, port, err := net.SplitHostPort(c.HTTP.Listen); err == nil && port == strconv.Itoa(int(c.Port)) && c.Kind() != KindManagedNode {
		r.fault("http.listen", "port "+port+" is the cluster's own", "pick another")
	}
}

// identify settles which box this is, and of what kind.
func (r *reader) identify(c *Config, hostname string) {
	if c.Fleet.Enabled() && !r.given("key_file") {
		c.KeyFile = ""
	}
	named := r.given("node")
	if !named {
		c.Node = hostname
	}
	self, listed := memberCalled(c.Members(), c.Node, !named)
	switch {
	case r.faulty["node"]:
	case c.KeyFile == "" && listed:
		r.fault("key_file", fmt.Sprintf("is missing, which beside fleet.key_file makes this a managed node's file, but %s is a member", self.Name),
			"on a member add key_file: "+DefaultKeyFile+"; on a managed node set another node name")
	case c.KeyFile == "":
		if _, wrong := boxName(c.Node); wrong != nil {
			r.fault("node", "the host name will not do: "+wrong.problem, "set node")
		}
	case listed:
		c.Node = self.Name
	case !r.membersNamed(c):
	case named:
		r.fault("node", quote(c.Node)+" is not listed in supervisors or witnesses", "write one of "+memberNames(c)+", or list this box")
	default:
		r.fault("node", "is not set, and the host name "+quote(c.Node)+" is not listed in supervisors or witnesses",
			"set node, or REGENT_NODE, to one of "+memberNames(c))
	}
}

// memberCalled finds a member in any letter case, and for a host name also
// without its domain.
func memberCalled(members []Member, name string, isHostname bool) (Member, bool) {
	spellings := []string{name}
	if short, _, qualified := strings.Cut(name, "."); qualified && isHostname {
		spellings = append(spellings, short)
	}
	for _, spelling := range spellings {
		for _, m := range members {
			if m.Name != "" && strings.EqualFold(m.Name, spelling) {
				return m, true
			}
		}
	}
	return Member{}, false
}

// membersNamed reports whether every member's name could be read.
func (r *reader) membersNamed(c *Config) bool {
	_, nameless := find(c.Members(), "")
	return !nameless && len(c.Supervisors) > 0 && (len(c.Witnesses) > 0 || !r.faulty["witnesses"])
}

func memberNames(c *Config) string {
	return sortedText(c.Members(), func(m Member) string { return m.Name })
}
