package lab

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync"

	"github.com/vishvananda/netlink"
)

const clientName = "client"

// Lab is a set of boxes, the switches between them and a client. Its boxes are configured for regent,
// and nothing runs on them until they are started.
type Lab struct {
	// A and B are the first two supervisors.
	A, B        *Box
	Supervisors []*Box
	// Witness is nil unless one was asked for.
	Witness *Box
	Nodes   []*Box
	Hosts   []*Box
	// Client is the host from which [Lab.Ask] asks.
	Client *Box
	// Switch holds a bridge for each link, named like it, with ports named like "a.eth0".
	Switch *Namespace
	// Watcher has followed the virtual addresses since the lab was made.
	Watcher *Watcher
	// Dir holds a directory for each box, and is removed by Close.
	Dir string

	options Options
	boxes   []*Box
	filter  *filter

	mu      sync.Mutex
	clients []*Client
}

// New builds a lab. The caller closes it.
func New(options Options) (*Lab, error) {
	options.Supervisors = cmp.Or(options.Supervisors, 2)
	if options.Supervisors < 2 || options.Supervisors > maxSupervisors || min(options.Nodes, options.Hosts, options.ExtraLinks) < 0 ||
		options.Nodes+options.Hosts > maxBoxes || options.ExtraLinks > maxExtraLinks {
		return nil, fmt.Errorf("a lab has 2 to %d supervisors, at most %d nodes and hosts, and at most %d extra links",
			maxSupervisors, maxBoxes, maxExtraLinks)
	}
	if options.ExtraAddresses < 0 || options.ExtraAddresses > maxExtraAddresses {
		return nil, fmt.Errorf("a lab has at most %d extra addresses", maxExtraAddresses)
	}
	l := &Lab{options: options}
	for _, step := range []func() error{l.buildSwitch, l.buildBoxes, l.routeExtraAddresses, l.configure} {
		if err := step(); err != nil {
			return nil, errors.Join(fmt.Errorf("build the lab: %w", err), l.Close())
		}
	}
	return l, nil
}

func (l *Lab) buildSwitch() (err error) {
	if l.Dir, err = TempDir(); err != nil {
		return err
	}
	if l.Switch, err = NewNamespace(); err != nil {
		return err
	}
	if err := l.Switch.disableIPv6(); err != nil {
		return err
	}
	for _, s := range l.options.segments() {
		if err := l.Switch.Bridge(s.link); err != nil {
			return err
		}
	}
	if l.filter, err = newFilter(l.Switch); err != nil {
		return err
	}
	l.Watcher, err = newWatcher(l.Switch, l.Virtual(), l.options.ExtraAddresses > 0)
	return err
}

func (l *Lab) buildBoxes() error {
	add := func(kind Kind, name string) *Box {
		box := newBox(l, kind, name, len(l.boxes)+1)
		l.boxes = append(l.boxes, box)
		return box
	}
	for i := range l.options.Supervisors {
		l.Supervisors = append(l.Supervisors, add(Supervisor, string(rune('a'+i))))
	}
	l.A, l.B = l.Supervisors[0], l.Supervisors[1]
	if l.options.Witness {
		l.Witness = add(Witness, "w")
	}
	for i := range l.options.Nodes {
		l.Nodes = append(l.Nodes, add(ManagedNode, fmt.Sprintf("n%d", i+1)))
	}
	for i := range l.options.Hosts {
		l.Hosts = append(l.Hosts, add(Host, fmt.Sprintf("h%d", i+1)))
	}
	l.Client = add(Host, clientName)
	for _, box := range l.boxes {
		if err := box.build(); err != nil {
			return fmt.Errorf("box %s: %w", box.Name, err)
		}
	}
	return nil
}

// routeExtraAddresses lets the client reach the extra IPv4 addresses, for which its subnet is too small.
func (l *Lab) routeExtraAddresses() error {
	if l.options.ExtraAddresses == 0 || l.options.Family == IPv6 {
		return nil
	}
	return l.Client.withLink(Service, func(link netlink.Link) error {
		return l.Client.handle.RouteAdd(&netlink.Route{LinkIndex: link.Attrs().Index, Scope: netlink.SCOPE_LINK, Dst: ipNet(extraRange4)})
	})
}

func ipNet(prefix netip.Prefix) *net.IPNet {
	return &net.IPNet{IP: prefix.Addr().AsSlice(), Mask: net.CIDRMask(prefix.Bits(), prefix.Addr().BitLen())}
}

// Box returns the box of that name, or nil.
func (l *Lab) Box(name string) *Box {
	for _, box := range l.boxes {
		if box.Name == name {
			return box
		}
	}
	return nil
}

// Members returns the supervisors and the witness.
func (l *Lab) Members() []*Box {
	return slices.DeleteFunc(slices.Clone(l.boxes), func(b *Box) bool { return b.Kind != Supervisor && b.Kind != Witness })
}

// Agents returns the boxes that can run an agent: the members and the managed nodes.
func (l *Lab) Agents() []*Box { return slices.Concat(l.Members(), l.Nodes) }

// Other returns the first supervisor that is not the given one.
func (l *Lab) Other(box *Box) *Box {
	if box == l.A {
		return l.B
	}
	return l.A
}

// Logs returns the last lines that each box has logged, and the moves of the virtual addresses.
func (l *Lab) Logs(lines int) string {
	var out strings.Builder
	section := func(title, text string) {
		all := strings.Split(strings.TrimSpace(text), "\n")
		fmt.Fprintf(&out, "--- %s\n%s\n", title, strings.Join(all[max(0, len(all)-lines):], "\n"))
	}
	for _, box := range l.Agents() {
		section("log of "+box.Name, box.Log())
	}
	record, err := l.Watcher.Record()
	if err != nil {
		section("watcher", err.Error())
	}
	section("virtual addresses", record.String())
	return out.String()
}

// Close ends every process in the lab and removes it.
func (l *Lab) Close() error {
	var errs []error
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, client := range l.clients {
		_, err := client.Stop()
		errs = append(errs, err)
	}
	for _, box := range l.boxes {
		if box.Namespace != nil {
			errs = append(errs, box.Close())
		}
	}
	if l.Watcher != nil {
		errs = append(errs, l.Watcher.close())
	}
	if l.filter != nil {
		errs = append(errs, l.filter.conn.Close())
	}
	if l.Switch != nil {
		errs = append(errs, l.Switch.Close())
	}
	if l.Dir != "" {
		errs = append(errs, removeTree(l.Dir))
	}
	return errors.Join(errs...)
}
