package config

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/regent/regent/internal/role/address/ifaddr"
)

// inspectVirtualAddresses refuses a virtual address that is needed for
// something else, and warns of one for which the address check cannot work.
func (r *reader) inspectVirtualAddresses(c *Config) {
	if _, listed := find(c.Supervisors, c.Node); !listed || len(c.VirtualAddresses) == 0 {
		return
	}
	entries, listed := boxAddresses(), map[netip.Prefix]bool{}
	for _, v := range c.VirtualAddresses {
		listed[v.Prefix] = true
	}
	byAddr := map[netip.Addr][]ifaddr.Entry{}
	for _, e := range entries {
		byAddr[e.Prefix.Addr()] = append(byAddr[e.Prefix.Addr()], e)
	}
	// Only the first release parks addresses without marking them as regent's.
	// One marked address shows that the last agent was of a later release.
	marked := slices.ContainsFunc(entries, func(e ifaddr.Entry) bool {
		return e.Ours() && (listed[e.Prefix] || e.Valid > ifaddr.HeldLifetime)
	})
	warned, vrrp := map[string]bool{}, sync.OnceValue(speaksVRRP)
	for i, v := range c.VirtualAddresses {
		key, index := itemKey("virtual_addresses", i), 0
		if link, err := r.link(v.Interface); err == nil {
			index = link.Attrs().Index
			if c.Takeover.AddressCheck && !warned[v.Interface] && (link.Attrs().EncapType != "ether" || link.Attrs().RawFlags&unix.IFF_NOARP != 0) {
				warned[v.Interface] = true
				r.warn(key+".interface", quote(v.Interface)+" is not Ethernet or has ARP switched off, so the address check cannot find another holder there",
					"use a witness or takeover.fence to rule out two actives")
			}
		}
		r.refuseProbeTarget(c, key+".address", v)
		same := byAddr[v.Prefix.Addr()]
		at := slices.IndexFunc(same, func(e ifaddr.Entry) bool { return e.Clashes(v.Prefix.Addr(), index) })
		if at >= 0 && !r.faulty[key+".address"] {
			e := same[at]
			r.refuseOwnAddress(c, key+".address", e, !marked && e.Index == index && e.Prefix == v.Prefix && e.MayBeOldParked(), vrrp())
		}
	}
}

func (r *reader) refuseProbeTarget(c *Config, key string, v VirtualAddress) {
	for _, g := range c.Required {
		if v.Prefix.IsValid() && !r.faulty[key] && slices.ContainsFunc(g.Probes, func(p Probe) bool { return p.Addr.WithZone("") == v.Prefix.Addr() }) {
			r.fault(key, fmt.Sprintf("%s is also a probe target of group %s, whose state would then depend on who is active", v.Prefix.Addr(), quote(g.Name)),
				"pick an unused address, or probe another host")
		}
	}
}

func (r *reader) refuseOwnAddress(c *Config, key string, e ifaddr.Entry, mayBeParked, vrrp bool) {
	where := "an interface"
	if link, err := netlink.LinkByIndex(e.Index); err == nil {
		where = printable(link.Attrs().Name)
	}
	problem := fmt.Sprintf("%s on %s is this box's own address: regent did not add it, and would take it away", e.Prefix, where)
	const mend = "pick an unused address; or, if it is meant to move, take it out of the box's network settings and remove it with `ip address del`"
	if mayBeParked {
		switch parked, err := lastAgentParked(c.StateDir); {
		case parked:
			return
		case errors.Is(err, fs.ErrPermission):
			r.warn(key, fmt.Sprintf("%s is on %s already, and this user cannot see whether regent parked it there", e.Prefix, where), "run the check as root")
			return
		}
	}
	if vrrp {
		r.warn(key, fmt.Sprintf("%s is on %s, where another program that speaks VRRP holds it, such as keepalived", e.Prefix, where),
			"stop that program when you move; until it lets go, regent leaves the address alone and nobody takes the role")
		return
	}
	r.fault(key, problem, mend)
}

// boxAddresses returns what it can read. The agent looks again before it
// touches an address, so a failure here costs only the early warning.
func boxAddresses() (all []ifaddr.Entry) {
	lister, err := ifaddr.Open()
	if err != nil {
		return nil
	}
	defer func() { _ = lister.Close() }() // nothing was written
	for _, family := range []uint8{unix.AF_INET, unix.AF_INET6} {
		entries, _ := lister.List(family, 0)
		all = append(all, entries...)
	}
	return all
}

// lastAgentParked reads the parting note as the first release wrote it, without
// taking the state directory's lock or changing anything there.
func lastAgentParked(stateDir string) (bool, error) {
	raw, err := os.ReadFile(filepath.Join(stateDir, "parting.json"))
	if err != nil {
		return false, err
	}
	var note struct {
		State struct {
			Boot    string `json:"boot"`
			Parting struct {
				Parked bool `json:"parked"`
			} `json:"parting"`
		} `json:"state"`
	}
	if err := json.Unmarshal(raw, &note); err != nil {
		return false, err
	}
	boot, _ := os.ReadFile("/proc/sys/kernel/random/boot_id") // Unknown here, it was unknown to the note's writer too.
	return note.State.Parting.Parked && note.State.Boot == strings.TrimSpace(string(boot)), nil
}
