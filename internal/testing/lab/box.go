package lab

import (
	"errors"
	"fmt"
	"io/fs"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"sync"

	"golang.org/x/sys/unix"
)

// baseTTL plus a box's number is the TTL of its packets, which tells the client who answered.
const baseTTL = 64

// Box is one machine of a lab.
type Box struct {
	*Namespace
	Name string
	Kind Kind
	// Dir is the box's own directory. It holds the paths below, and whatever a test puts there.
	Dir        string
	ConfigPath string
	// KeyFile is the cluster key, or on a managed node the node key.
	KeyFile  string
	StateDir string
	Socket   string
	// Program is the regent binary of this box. Empty means [Binary].
	Program string
	// Env is added to the environment of the agent and of commands.
	Env []string

	lab    *Lab
	number int // from 1: the host part of its addresses, and a supervisor's id

	disk faultyDisk

	mu      sync.Mutex
	process *process
}

func newBox(l *Lab, kind Kind, name string, number int) *Box {
	dir := filepath.Join(l.Dir, name)
	return &Box{
		Name: name, Kind: kind, Dir: dir, lab: l, number: number,
		disk:       faultyDisk{waiting: map[syncCall]bool{}},
		ConfigPath: filepath.Join(dir, "regent.yaml"),
		KeyFile:    filepath.Join(dir, "regent.key"),
		StateDir:   filepath.Join(dir, "state"),
		Socket:     filepath.Join(dir, "regent.sock"),
	}
}

// String returns the box's name.
func (b *Box) String() string { return b.Name }

func (b *Box) build() (err error) {
	if err := os.MkdirAll(b.StateDir, 0o700); err != nil {
		return err
	}
	if b.Namespace, err = NewNamespace(); err != nil {
		return err
	}
	ttl := strconv.Itoa(baseTTL + b.number)
	err = errors.Join(b.lab.Watcher.follow(b), b.Sysctl("net/ipv4/ip_default_ttl", ttl))
	if b.lab.options.Family == IPv4 {
		err = errors.Join(err, b.disableIPv6())
	} else {
		err = errors.Join(err, b.Sysctl("net/ipv6/conf/default/hop_limit", ttl))
	}
	if err != nil {
		return err
	}
	for _, s := range b.segments() {
		if err := b.Connect(s.link); err != nil {
			return err
		}
	}
	return nil
}

// disableIPv6 keeps links made from now on from chattering. A kernel without IPv6 needs nothing.
func (n *Namespace) disableIPv6() error {
	if err := n.Sysctl("net/ipv6/conf/default/disable_ipv6", "1"); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}

func (b *Box) segments() []segment {
	return slices.DeleteFunc(b.lab.options.segments(), func(s segment) bool { return !s.joins(b) })
}

func (b *Box) segment(link string) (segment, error) {
	for _, s := range b.segments() {
		if s.link == link {
			return s, nil
		}
	}
	return segment{}, fmt.Errorf("box %s has no link %s", b.Name, link)
}

// port names the switch's end of a cable. With an empty link it is what all the box's ports start with.
func (b *Box) port(link string) string { return b.Name + "." + link }

// Connect makes one of the box's links, with its cable and addresses. After Delete it makes the link
// anew, with another index and the same MAC.
func (b *Box) Connect(link string) error {
	s, err := b.segment(link)
	if err != nil {
		return err
	}
	near := vethEnd{name: link, index: nextIndex(), mac: s.mac(b.number)}
	far := vethEnd{name: b.port(link), index: nextIndex()}
	if b.lab.options.LateCables && b.Kind == Supervisor && link == Service {
		far.index = near.index
	}
	if err := b.veth(near, b.lab.Switch, far); err != nil {
		return err
	}
	err = b.lab.Switch.Attach(far.name, link)
	for _, prefix := range s.prefixes(b.lab.options.Family, b.number) {
		if err == nil {
			err = b.AddAddress(link, prefix.String())
		}
		if err == nil {
			err = b.waitLocal(prefix.Addr())
		}
	}
	return err
}

// waitLocal waits until the box answers for an address. The kernel finishes adding an IPv6 address in the
// background, and a neighbour that asks before then asks again only after a second.
func (b *Box) waitLocal(address netip.Addr) error {
	return Wait(address.String()+" to be usable", func() error {
		routes, err := b.handle.RouteGet(address.AsSlice())
		if err == nil && routes[0].Type != unix.RTN_LOCAL {
			return errNotYet
		}
		return err
	})
}

// Address returns the box's own address on a link, the IPv4 one if it has two, or "" without that link.
func (b *Box) Address(link string) string {
	s, err := b.segment(link)
	if err != nil {
		return ""
	}
	return s.prefixes(b.lab.options.Family, b.number)[0].Addr().String()
}

// MAC returns the hardware address that the box's Service link was made with.
func (b *Box) MAC() net.HardwareAddr { return segment{link: Service}.mac(b.number) }
