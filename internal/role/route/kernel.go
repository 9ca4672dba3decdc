package route

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/mdlayher/netlink"
	rtnl "github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

const (
	// requestTimeout only keeps a lost reply from hanging us for good.
	requestTimeout = 5 * time.Second
	// maxSteps is how far an IPv6 route's metric may be lowered to get ahead of
	// other people's routes. In the same slot it would share their traffic.
	maxSteps = 4
)

var (
	errAbsent = errors.New("the interface does not exist")
	errDown   = errors.New("the interface is administratively down")
)

// Kernel changes routes over sockets that are opened in advance. It is not safe
// for concurrent use.
//
// It lists no IPv4 routes, since a router may have a million. The kernel refuses
// to add one that is there already, and that is all we need to know.
type Kernel struct {
	routes *netlink.Conn
	links  *rtnl.Handle
}

// OpenKernel opens the sockets in the calling thread's network namespace.
func OpenKernel() (*Kernel, error) {
	routes, err := netlink.Dial(unix.NETLINK_ROUTE, nil)
	if err != nil {
		return nil, fmt.Errorf("opening a netlink socket: %w", err)
	}
	// Old kernels lack these, and then list every route or give no reasons.
	_ = routes.SetOption(netlink.GetStrictCheck, true)
	_ = routes.SetOption(netlink.ExtendedAcknowledge, true)
	links, err := rtnl.NewHandle(unix.NETLINK_ROUTE)
	if err != nil {
		return nil, errors.Join(fmt.Errorf("opening a netlink socket: %w", err), routes.Close())
	}
	k := &Kernel{routes: routes, links: links}
	if err := links.SetSocketTimeout(requestTimeout); err != nil {
		return nil, errors.Join(fmt.Errorf("setting up a netlink socket: %w", err), k.Close())
	}
	return k, nil
}

// Close closes the sockets.
func (k *Kernel) Close() error {
	k.links.Close()
	return k.routes.Close()
}

// Remove removes those of the routes that are there with the mark. One failure
// does not keep it from trying the rest.
func (k *Kernel) Remove(routes []Route, mark Protocol) error {
	return k.newPass(mark, nil).remove(routes)
}

// A pass adds or removes several routes. It asks the kernel once for each
// interface, and at most once for our IPv6 routes.
type pass struct {
	*Kernel
	mark    Protocol
	staying []Route
	known   map[string]link
	ipv6    []entry
	listed  bool
}

type link struct {
	index int
	table uint32 // of its VRF; 0 without one
	fault error
}

func (k *Kernel) newPass(mark Protocol, staying []Route) *pass {
	return &pass{Kernel: k, mark: mark, staying: staying, known: map[string]link{"": {}}}
}

func (p *pass) link(name string) link {
	l, known := p.known[name]
	if known {
		return l
	}
	found, err := p.links.LinkByName(name)
	if _, absent := errors.AsType[rtnl.LinkNotFoundError](err); absent {
		l.fault = errAbsent
	} else if err != nil {
		l.fault = fmt.Errorf("reading the interface: %w", err)
	} else {
		if l.index = found.Attrs().Index; found.Attrs().RawFlags&unix.IFF_UP == 0 {
			l.fault = errDown
		}
		if port, ok := found.Attrs().Slave.(*rtnl.VrfSlave); ok {
			l.table = port.Table
		} else if vrf, ok := found.(*rtnl.Vrf); ok {
			l.table = vrf.Table
		}
	}
	p.known[name] = l
	return l
}

func (p *pass) entryFor(r Route) entry {
	l := p.link(r.Interface)
	if r.Table == 0 {
		r.Table = l.table
	}
	return entry{Slot: r.Slot(), kind: kernelTypes[r.Type], via: r.Via, source: r.Source, index: l.index}
}

// metrics returns those that the route may have, the configured one first.
func (p *pass) metrics(r Route) []uint32 {
	slot := r.Slot()
	metrics := []uint32{slot.Metric}
	for r.To.Addr().Is6() && len(metrics) <= maxSteps && slot.Metric > 1 {
		slot.Metric--
		if slices.ContainsFunc(p.staying, func(other Route) bool { return other.Slot() == slot }) {
			break
		}
		metrics = append(metrics, slot.Metric)
	}
	return metrics
}

// ensure adds a route unless it is there. The gateway is also looked for on the
// given interfaces, if it is not on the route's own.
func (p *pass) ensure(r Route, alternatives []string) (added bool, err error) {
	if err := p.link(r.Interface).fault; err != nil {
		return false, err
	}
	if r.To.Addr().Is6() {
		return p.ensureIPv6(r)
	}
	e := p.entryFor(r)
	// Without Excl or Append, the route goes to the front of its slot.
	err = p.add(r, e, 0)
	for _, name := range alternatives {
		if l := p.link(name); errors.Is(err, unix.ENETUNREACH) && l.fault == nil {
			e.index = l.index
			err = p.add(r, e, 0)
		}
	}
	if errors.Is(err, unix.EEXIST) {
		return false, nil
	}
	return err == nil, err
}

func (p *pass) ensureIPv6(r Route) (added bool, err error) {
	if err := p.listIPv6(); err != nil {
		return false, err
	}
	want, metrics := p.entryFor(r), p.metrics(r)
	for _, e := range p.ipv6 {
		if e.To != want.To || e.Table != want.Table || !slices.Contains(metrics, e.Metric) || e.via != want.via {
			continue
		}
		if e.kind == want.kind && e.source == want.source && (want.index == 0 || e.index == want.index) {
			return false, nil
		}
		// When a source address goes, the kernel keeps the route without it.
		if _, err := p.delete(e); err != nil {
			return false, err
		}
	}
	for _, want.Metric = range metrics {
		if err = p.add(r, want, netlink.Excl); !errors.Is(err, unix.EEXIST) {
			break
		}
	}
	return err == nil, err
}

func (p *pass) listIPv6() error {
	if p.listed {
		return nil
	}
	header := make([]byte, unix.SizeofRtMsg)
	header[familyAt], header[protocolAt] = unix.AF_INET6, uint8(p.mark)
	replies, err := p.routes.Execute(netlink.Message{Header: netlink.Header{Type: unix.RTM_GETROUTE, Flags: netlink.Request | netlink.Dump}, Data: header})
	if err != nil {
		return fmt.Errorf("listing routes: %w", err)
	}
	for _, reply := range replies {
		p.ipv6 = append(p.ipv6, decodeIPv6(reply.Data, p.mark)...)
	}
	p.listed = true
	return nil
}

func (p *pass) remove(routes []Route) error {
	var failures []error
	for _, r := range slices.Backward(routes) {
		if err := p.removeOne(r); err != nil {
			failures = append(failures, fmt.Errorf("route %s could not be removed: %w", r, explain(r, err)))
		}
	}
	return errors.Join(failures...)
}

// removeOne names no interface, which may have been renamed. It removes every
// copy: the kernel makes a second one when the gateway has moved to another link.
func (p *pass) removeOne(r Route) error {
	e := p.entryFor(r)
	e.index = 0
	// To the kernel a metric of 0 means any, so a second request could take a route that stays.
	once := e.Metric == 0 && slices.ContainsFunc(p.staying, func(other Route) bool { return other.To == r.To })
	for _, e.Metric = range p.metrics(r) {
		for found := true; found; {
			var err error
			if found, err = p.delete(e); err != nil || once {
				return err
			}
		}
	}
	return nil
}

func (p *pass) add(r Route, e entry, how netlink.HeaderFlags) error {
	header, attrs := e.encode(p.mark)
	describe(r, header, attrs)
	return p.change(unix.RTM_NEWROUTE, netlink.Create|how, header, attrs)
}

func (p *pass) delete(e entry) (found bool, err error) {
	header, attrs := e.encode(p.mark)
	header[scopeAt] = unix.RT_SCOPE_NOWHERE // any
	err = p.change(unix.RTM_DELROUTE, 0, header, attrs)
	// A kernel without IPv6 has no such route either.
	if errors.Is(err, unix.ESRCH) || errors.Is(err, unix.EOPNOTSUPP) {
		return false, nil
	}
	return err == nil, err
}

func (k *Kernel) change(kind netlink.HeaderType, flags netlink.HeaderFlags, header []byte, attrs *netlink.AttributeEncoder) error {
	encoded, err := attrs.Encode()
	if err != nil {
		return err
	}
	_, err = k.routes.Execute(netlink.Message{
		Header: netlink.Header{Type: kind, Flags: netlink.Request | netlink.Acknowledge | flags},
		Data:   append(header, encoded...),
	})
	return err
}

// explain words the kernel's refusal, with the mend for the usual ones.
func explain(r Route, err error) error {
	refusal, ok := errors.AsType[*netlink.OpError](err)
	if !ok {
		return err
	}
	if err = refusal.Err; refusal.Message != "" {
		err = fmt.Errorf("%w (%s)", err, refusal.Message)
	}
	switch {
	case errors.Is(err, unix.EPERM):
		return fmt.Errorf("%w; the agent needs CAP_NET_ADMIN", err)
	case errors.Is(err, unix.EACCES):
		return fmt.Errorf("%w; check that IPv6 is not disabled on the interface (sysctl disable_ipv6)", err)
	case errors.Is(err, unix.ENETUNREACH), errors.Is(err, unix.EHOSTUNREACH):
		return fmt.Errorf("%w; %s must be in a subnet of the interface, or the route needs onlink: true", err, r.Via)
	case errors.Is(err, unix.EINVAL) && r.Source.IsValid():
		return fmt.Errorf("%w; check that %s is an address of this box", err, r.Source)
	case errors.Is(err, unix.EEXIST):
		return fmt.Errorf("%w; other routes to %s have this metric and those just below it, so give it another", err, r.To)
	}
	return err
}
