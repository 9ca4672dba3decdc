package keepalived

import (
	"fmt"
	"net/netip"
	"slices"

	"github.com/regent/regent/internal/config"
	"github.com/regent/regent/internal/operator/keepalived/conf"
	"github.com/regent/regent/internal/operator/keepalived/report"
	"github.com/regent/regent/internal/operator/keepalived/vrrp"
)

// maxPaths is how many addresses a supervisor can have.
const maxPaths = 8

// findMembers gives every cluster its boxes, with their addresses.
func (im *importer) findMembers() error {
	for _, c := range im.clusters {
		if im.flagged() {
			im.membersFromFlags(c)
		} else {
			im.membersFromFiles(c)
		}
	}
	known := slices.IndexFunc(im.clusters, func(c *cluster) bool { return c.lead.addresses != nil })
	if known < 0 {
		return missingAddresses(im.clusters[0])
	}
	for _, c := range im.clusters {
		if c.lead.addresses == nil {
			model := im.clusters[known]
			if slices.ContainsFunc(c.members, func(m *member) bool { return model.member(m.box) == nil }) {
				return missingAddresses(c)
			}
			c.seat(model.members)
			im.assume("%s names no peers, so it runs on the boxes and paths of %s.", c.name, model.name)
		}
		if most := config.Room("supervisors"); len(c.members) > most {
			return fmt.Errorf("%s runs on %d boxes, and a cluster has at most %d supervisors; choose them with --supervisor NAME=ADDRESS", c.name, len(c.members), most)
		}
		im.notePeers(c)
	}
	if len(im.Supervisors) == 1 && !slices.ContainsFunc(im.clusters[known].members, func(m *member) bool { return overlap(im.Supervisors[0].Addresses, m.addresses) }) {
		return fmt.Errorf("the files name none of %s's addresses; give one --supervisor for each box", im.Supervisors[0].Name)
	}
	return nil
}

// seat makes these boxes the members, with these addresses.
func (c *cluster) seat(seats []*member) {
	var members []*member
	for _, s := range seats {
		m := c.member(s.box)
		if m == nil {
			m = &member{box: s.box}
		}
		m.addresses, members = s.addresses, append(members, m)
	}
	c.members = members
}

func (im *importer) membersFromFlags(c *cluster) {
	var seats []*member
	for _, b := range im.boxes {
		seats = append(seats, &member{box: b, addresses: b.given})
	}
	c.seat(seats)
}

// membersFromFiles makes a heartbeat path of each instance for which the files give every box's address.
func (im *importer) membersFromFiles(c *cluster) {
	var seats []*member
	var used []netip.Addr
	for i := range c.lead.role.Instances {
		path := im.pathOf(c, i)
		if len(path) < 2 || overlap(path, used) || seats != nil && (len(path) != len(seats) || len(seats[0].addresses) == maxPaths) {
			continue
		}
		if seats == nil {
			seats = im.seatsFor(c, len(path))
		}
		used = append(used, path...)
		for j, addr := range path {
			if addr.Is6() && addr.IsLinkLocalUnicast() {
				addr = addr.WithZone(c.lead.role.Instances[i].Interface.Value)
			}
			seats[j].addresses = append(seats[j].addresses, addr)
		}
	}
	if seats != nil {
		c.seat(seats)
	}
}

// seatsFor returns the members that have the role, and after them other boxes, up to count.
func (im *importer) seatsFor(c *cluster, count int) (seats []*member) {
	for _, m := range c.members {
		seats = append(seats, &member{box: m.box})
	}
	for i := 0; len(seats) < count; i++ {
		if i == len(im.boxes) {
			im.boxes = append(im.boxes, &box{})
		}
		if c.member(im.boxes[i]) == nil {
			seats = append(seats, &member{box: im.boxes[i]})
		}
	}
	return seats
}

// pathOf returns the address of each member for the i-th instance, and after
// those the peers whose files we lack. It returns nil if one is unknown.
func (im *importer) pathOf(c *cluster, i int) []netip.Addr {
	var instances []*vrrp.Instance
	var path, peers []netip.Addr
	for _, m := range c.members {
		if i >= len(m.role.Instances) {
			return nil
		}
		v := m.role.Instances[i]
		instances, path, peers = append(instances, v), append(path, v.Source.Value), append(peers, peersOf(v)...)
	}
	slices.SortFunc(peers, netip.Addr.Compare)
	peers = slices.Compact(peers)
	for j, v := range instances {
		// A box is the one peer that the others name and it does not.
		if others := without(peers, append(peersOf(v), path...)); !path[j].IsValid() && len(others) == 1 {
			path[j] = others[0]
		}
	}
	if !path[0].IsValid() {
		path[0] = im.ownAddress(c.lead, peers)
	}
	for j, addr := range path {
		if !addr.IsValid() || slices.Contains(path[:j], addr) || addr.Is4() != path[0].Is4() {
			return nil
		}
	}
	return append(path, without(peers, path)...)
}

func peersOf(v *vrrp.Instance) (peers []netip.Addr) {
	for _, peer := range v.Peers {
		peers = append(peers, peer.Value)
	}
	return peers
}

func without(all, unwanted []netip.Addr) []netip.Addr {
	drop := map[netip.Addr]bool{}
	for _, addr := range unwanted {
		drop[addr] = true
	}
	return slices.DeleteFunc(slices.Clone(all), func(addr netip.Addr) bool { return drop[addr] })
}

// ownAddress finds the address that a file leaves to the kernel: in the one
// flag, or on this machine if it shares a subnet with a peer.
func (im *importer) ownAddress(m *member, peers []netip.Addr) netip.Addr {
	if len(im.Supervisors) == 1 {
		return im.Supervisors[0].Addresses[0].WithZone("")
	}
	virtual := addressesOf(m.role)
	for _, own := range im.Host.Addresses {
		if slices.ContainsFunc(without(peers, []netip.Addr{own.Addr()}), own.Contains) && !slices.Contains(virtual, own.Addr()) && !own.Addr().IsLinkLocalUnicast() &&
			(conf.Installed(m.path) || !slices.Contains(peers, own.Addr())) {
			im.assume("%s is this machine's file, and %s its address towards the peers. If not, name the boxes with --supervisor.", m.path, own.Addr())
			return own.Addr()
		}
	}
	return netip.Addr{}
}

// missingAddresses says which flags to add, with what the file does give.
func missingAddresses(c *cluster) error {
	v := c.lead.role.Instances[0]
	own, peer, lacks := "OWN_ADDRESS", "PEER_ADDRESS", "the boxes' addresses (no unicast_src_ip, no unicast_peer)"
	if v.Source.At != nil {
		own, lacks = v.Source.Value.String(), "the peer's address (no unicast_peer)"
	}
	if others := without(peersOf(v), []netip.Addr{v.Source.Value}); len(others) > 0 {
		peer, lacks = others[0].String(), "each box's own address (unicast_src_ip)"
	}
	return fmt.Errorf("%s: %s does not give %s, and regent must know every box; nothing was written\n"+
		"add, with the boxes' host names: --supervisor a=%s --supervisor b=%s", v.At.Where(), v.Name, lacks, own, peer)
}

// notePeers gives a fate to each address of a box that the files name.
func (im *importer) notePeers(c *cluster) {
	var listed []netip.Addr
	for _, m := range c.members {
		for _, addr := range m.addresses {
			listed = append(listed, addr.WithZone(""))
			im.ownAddresses[addr.WithZone("")] = true
		}
	}
	for _, m := range c.members {
		if m.role == nil {
			continue
		}
		for _, v := range m.role.Instances {
			for _, named := range append([]vrrp.Given[netip.Addr]{v.Source}, v.Peers...) {
				switch {
				case slices.Contains(listed, named.Value):
					im.note(named.At, report.Carried, "supervisors")
				case len(without(peersOf(v), []netip.Addr{v.Source.Value})) > len(c.members)-1 && v.Source.At != nil && named != v.Source:
					im.note(named.At, report.NeedsPerson, "the file names more boxes than the cluster has; add a --supervisor, or stop keepalived there for good")
				default:
					im.note(named.At, report.NotNeeded, "heartbeats use the addresses under supervisors")
				}
			}
		}
	}
	if len(c.members) > 2 {
		im.note(headOf(c.lead.role), report.Differs, "%d supervisors are in quorum mode, so the role needs a majority of them", len(c.members))
	}
}
