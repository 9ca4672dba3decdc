package keepalived

import (
	"cmp"
	"net/netip"
	"strings"
	"time"

	"github.com/regent/regent/internal/operator/keepalived/conf"
	"github.com/regent/regent/internal/operator/keepalived/report"
	"github.com/regent/regent/internal/operator/keepalived/vrrp"
	"github.com/regent/regent/internal/sys/lazy"
)

const (
	// usualInterface is what keepalived falls back on.
	usualInterface = "eth0"
	// unknownInterface stands in for a name that no interface can have, so that the rest of the file can be checked.
	unknownInterface = "CHANGE-ME"
)

var interfaceName = lazy.Regexp(`^[\w.+=@-]{1,127}$`)

// link returns the interface that regent is to use for one that a statement names.
func (t translation) link(name string, at *conf.Statement) string {
	// The interfaces that keepalived makes for virtual MACs go with it.
	for _, role := range t.config.Roles {
		for _, v := range role.Instances {
			if v.VMAC.At != nil && name == v.VMACLink() && v.Interface.Value != "" {
				name = v.Interface.Value
			}
		}
	}
	if base, _, aliased := strings.Cut(name, ":"); aliased && interfaceName().MatchString(base) {
		t.note(at, report.Differs, "%s is a label and no interface, so regent uses %s", name, base)
		return base
	}
	if !interfaceName().MatchString(name) {
		t.note(at, report.NeedsPerson, "no interface can have this name; replace %s in %s.yaml", unknownInterface, t.cluster.name)
		return unknownInterface
	}
	return name
}

// require lists an interface whose loss is to move the role.
func (t translation) require(name string, at *conf.Statement) {
	if !t.draft.has(requiredList, field{value: name}) {
		t.draft.add(requiredList, at, field{value: name})
	}
}

func (t translation) addresses(v *vrrp.Instance) {
	own := ""
	if v.Interface.At != nil {
		own = t.link(v.Interface.Value, v.Interface.At)
		t.note(v.Interface.At, report.Carried, "virtual_addresses and required")
		if v.Untracked == nil {
			t.require(own, v.Interface.At)
		}
	}
	for _, a := range v.Addresses {
		link := own
		if a.Device != "" {
			link = t.link(a.Device, a.At)
		} else if link == "" {
			link = t.link(cmp.Or(t.config.DefaultInterface, usualInterface), a.At)
			t.note(a.At, report.Differs, "neither it nor its instance names an interface, so it is put on %s", link)
		}
		switch {
		case link != own && !a.NoTrack:
			t.require(link, a.At)
		case link != own:
			t.note(a.At, report.Differs, "despite no_track, a box whose %s is down loses to one that can carry the address", link)
		case v.Untracked != nil:
			t.note(v.Untracked, report.Differs, "%s is not required, but a box on which it is down loses to one that can carry the addresses", link)
		}
		t.address(v, a, link)
	}
}

func (t translation) address(v *vrrp.Instance, a vrrp.Address, link string) {
	addr, text := a.Prefix.Addr(), a.Prefix.String()
	if a.Prefix.IsSingleIP() && !strings.Contains(a.At.Keyword(), "/") {
		text = addr.String()
	}
	if t.ownAddresses[addr] {
		t.note(a.At, report.NeedsPerson, "it is a supervisor's own address, which regent cannot move; give that box another, and import again")
		return
	}
	if other := t.claim(t.cluster, addressClaim(addr, link)); other != nil {
		t.note(a.At, report.NeedsPerson, "it is left out, since cluster %s has it too, and an address can follow one role only", other.name)
		return
	}
	fields := []field{{key: "address", value: text}, {key: "interface", value: link}}
	if t.draft.has(addressList, fields...) {
		t.note(a.At, report.NotNeeded, "it is listed already")
		return
	}
	if a.Label != "" {
		fields = append(fields, field{key: "label", value: a.Label, optional: true})
	}
	if mac := v.MACFor(a); mac != nil {
		fields = append(fields, field{key: "virtual_mac", value: mac.String(), optional: true})
		t.note(v.VMAC.At, report.Carried, "virtual_mac %s; regent names its interface itself", mac)
	}
	t.draft.add(addressList, a.At, fields...)
	t.note(a.At, report.Carried, "virtual_addresses")
	if a.Options != nil {
		t.note(a.At, report.Differs, "the address is imported without %s", strings.Join(a.Options, ", "))
	}
}

// addressClaim names an address in the same way wherever it is the same address.
func addressClaim(addr netip.Addr, link string) string {
	if addr.Is6() && addr.IsLinkLocalUnicast() {
		return addr.WithZone(link).String()
	}
	return addr.String()
}

// announcements keeps the shortest refresh that an instance asks for. Without
// one regent's default applies, which only adds a packet a minute.
func (t translation) announcements() {
	const shortest = time.Second // keepalived counts whole seconds
	for _, v := range t.role.Instances {
		if v.Refresh.At == nil {
			continue
		}
		asked := v.Refresh.Value.Truncate(shortest)
		if have := t.draft.refresh; have == nil || asked != 0 && (*have == 0 || asked < *have) {
			t.draft.refresh = &asked
		}
		t.note(v.Refresh.At, report.Carried, "announce.refresh")
	}
}
