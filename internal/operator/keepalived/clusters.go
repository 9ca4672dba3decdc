package keepalived

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/regent/regent/internal/config"
	"github.com/regent/regent/internal/operator/keepalived/report"
	"github.com/regent/regent/internal/operator/keepalived/vrrp"
	"github.com/regent/regent/internal/sys/lazy"
)

// A cluster is one role, as all the boxes have it.
type cluster struct {
	name    string
	port    int
	members []*member
	lead    *member // the first whose file has the role

	preempt      bool
	preemptAfter time.Duration
}

// A member is a box in a cluster.
type member struct {
	*box
	role      *vrrp.Role // nil if we have no file of this box with the role
	addresses []netip.Addr
	priority  int
	id        int
}

// roleOf returns the member's own view of the role, or else the one that it is assumed to share.
func (c *cluster) roleOf(m *member) *vrrp.Role { return cmp.Or(m.role, c.lead.role) }

func (c *cluster) member(b *box) *member {
	if i := slices.IndexFunc(c.members, func(m *member) bool { return m.box == b }); i >= 0 {
		return c.members[i]
	}
	return nil
}

// formClusters finds each role in the files of all the boxes.
func (im *importer) formClusters() error {
	for _, b := range im.boxes {
		if b.config == nil {
			continue
		}
		if len(b.config.Roles) > MaxClusters {
			return fmt.Errorf("%s has %d roles, and the limit is %d; put instances that move together into a vrrp_sync_group", b.path, len(b.config.Roles), MaxClusters)
		}
		left := slices.Clone(b.config.Roles)
		// Names are each box's own business, so they are the weakest evidence.
		for _, same := range []func(a, b *vrrp.Role) bool{shareAddress, sameRouter, sameName} {
			left = slices.DeleteFunc(left, func(role *vrrp.Role) bool {
				i := slices.IndexFunc(im.clusters, func(c *cluster) bool { return c.member(b) == nil && same(c.lead.role, role) })
				if i >= 0 {
					im.clusters[i].members = append(im.clusters[i].members, &member{box: b, role: role})
				}
				return i >= 0
			})
		}
		for _, role := range left {
			lead := &member{box: b, role: role}
			im.clusters = append(im.clusters, &cluster{name: im.clusterName(role.Name), members: []*member{lead}, lead: lead})
		}
	}
	if len(im.clusters) == 0 {
		return fmt.Errorf("there is no vrrp_instance in %s, so there is no role to take over%s", strings.Join(im.Request.Files, " or "), im.hint())
	}
	return nil
}

// hint says what may be the reason that the files have no instance.
func (im *importer) hint() string {
	if slices.ContainsFunc(im.boxes, func(b *box) bool { return b.config != nil && b.config.Balancer != nil }) {
		return "; keepalived is only a load balancer here, and can go on as it is"
	}
	for _, entry := range im.notes.Entries() {
		if entry.Fate == report.NeedsPerson {
			return "\n" + entry.Where() + ": " + entry.Text + ": " + entry.Detail
		}
	}
	return "; name keepalived's main configuration file"
}

func addressesOf(role *vrrp.Role) (all []netip.Addr) {
	for _, v := range role.Instances {
		for _, a := range v.Addresses {
			// Every link can have the same link-local address.
			if addr := a.Prefix.Addr(); !addr.IsLinkLocalUnicast() {
				all = append(all, addr)
			}
		}
	}
	return all
}

func shareAddress(a, b *vrrp.Role) bool {
	theirs := map[netip.Addr]bool{}
	for _, addr := range addressesOf(b) {
		theirs[addr] = true
	}
	return slices.ContainsFunc(addressesOf(a), func(addr netip.Addr) bool { return theirs[addr] })
}

func sameRouter(a, b *vrrp.Role) bool { return routerOf(a) == routerOf(b) }
func sameName(a, b *vrrp.Role) bool   { return a.Name == b.Name }

// routerOf returns the role's lowest virtual_router_id, on which all boxes must agree.
func routerOf(role *vrrp.Role) int { return role.Instances[0].VRID.Value }

var notInName = lazy.Regexp(`[^\w.-]+`)

// plainName makes a name that needs no escaping in a path, a unit's name or a shell.
func plainName(text, fallback string, taken func(string) bool) string {
	const room = 56 // of regent's 63, leaving some for a number
	base := strings.TrimLeft(notInName().ReplaceAllString(text, "-"), ".-")
	base = cmp.Or(strings.TrimRight(base[:min(len(base), room)], ".-"), fallback)
	name := base
	for n := 2; taken(name); n++ {
		name = base + "-" + strconv.Itoa(n)
	}
	return name
}

func (im *importer) clusterName(text string) string {
	return plainName(text, "vrrp", func(name string) bool {
		return strings.EqualFold(name, config.MainInstance.Name()) ||
			slices.ContainsFunc(im.clusters, func(c *cluster) bool { return strings.EqualFold(c.name, name) })
	})
}

// A cluster's port shows its virtual_router_id: 51 gives 17510. That needs no
// knowledge of the other clusters, so it is the same on every box.
const (
	basePort, portsPerRouter = 17000, 10
	// portStride leaves room for the managed nodes' port, which is two higher.
	portStride = 3
	// sparePort begins the ports for clusters that find their router's taken.
	sparePort = 20000
)

func (im *importer) assignPorts() {
	lowest := func(c *cluster) netip.Addr {
		return slices.MinFunc(append(addressesOf(c.lead.role), netip.IPv6LinkLocalAllNodes()), netip.Addr.Compare)
	}
	// Routers on different links can share an id. Their order must not depend on the file's.
	ordered := slices.SortedFunc(slices.Values(im.clusters), func(a, b *cluster) int {
		return cmp.Or(lowest(a).Compare(lowest(b)), cmp.Compare(a.name, b.name))
	})
	used, spare := map[int]int{}, sparePort
	for _, c := range ordered {
		router := routerOf(c.lead.role)
		if c.port = basePort + router*portsPerRouter + used[router]; used[router]+portStride > portsPerRouter {
			c.port, spare = spare, spare+portStride
		}
		used[router] += portStride
	}
}
