package lab

import (
	"errors"
	"os"
	"path/filepath"
	"slices"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// Pull pulls the cable of one of the box's links: the link stays up, and loses carrier. If it is the
// direct Heartbeat cable of a pair, both ends do.
func (b *Box) Pull(link string) error { return b.eachPort(link, b.lab.Switch.SetDown) }

// Plug undoes Pull. The link passes traffic when it returns.
func (b *Box) Plug(link string) error {
	err := b.eachPort(link, func(port string) error {
		if err := b.lab.Switch.SetUp(port); err != nil {
			return err
		}
		return b.lab.Switch.flushCarrier(port)
	})
	return errors.Join(err, b.flushCarrier(link))
}

func (b *Box) eachPort(link string, change func(port string) error) error {
	err := change(b.port(link))
	if link == Heartbeat && len(b.lab.Members()) == 2 {
		err = errors.Join(err, change(b.lab.Other(b).port(link)))
	}
	return err
}

// BlackHole makes the switch discard every frame from and to the given links of the box, or with none
// given, all its links. Carrier stays.
func (b *Box) BlackHole(links ...string) error { return b.lab.filter.add(b.holes(links)...) }

// Restore undoes the BlackHole that was given the same links.
func (b *Box) Restore(links ...string) error {
	holes := b.holes(links)
	return b.lab.filter.remove(func(d drop) bool { return slices.Contains(holes, d) })
}

func (b *Box) holes(links []string) []drop {
	if len(links) == 0 {
		return []drop{{from: b.port("")}, {to: b.port("")}}
	}
	var holes []drop
	for _, link := range links {
		port := b.port(link) + "\x00" // the whole name: eth1 is not eth10
		holes = append(holes, drop{from: port}, drop{to: port})
	}
	return holes
}

// Firewall discards the UDP and TCP that one box sends to the others given, on every link. The other
// direction, ARP, neighbour discovery, ICMP and carrier are untouched, and the sender sees no error.
func (l *Lab) Firewall(from *Box, to ...*Box) error { return l.filter.add(walls(from, to)...) }

// Partition puts a [Lab.Firewall] in both directions between one box and the others given.
func (l *Lab) Partition(box *Box, others ...*Box) error {
	drops := walls(box, others)
	for _, other := range others {
		drops = append(drops, walls(other, []*Box{box})...)
	}
	return l.filter.add(drops...)
}

// Restore removes every BlackHole, Firewall and Partition.
func (l *Lab) Restore() error { return l.filter.remove(func(drop) bool { return true }) }

// Heal removes every Firewall and Partition.
func (l *Lab) Heal() error {
	return l.filter.remove(func(d drop) bool { return d.protocol != 0 })
}

func walls(from *Box, to []*Box) []drop {
	var drops []drop
	for _, box := range to {
		drops = append(drops,
			drop{from.port(""), box.port(""), unix.IPPROTO_UDP},
			drop{from.port(""), box.port(""), unix.IPPROTO_TCP})
	}
	return drops
}

// Die is a crash of the whole box. It falls silent on all links at one instant, with no farewell and no
// loss of carrier to give it away, and loses its processes and the virtual addresses. Its disk survives.
func (b *Box) Die() error {
	return b.lab.Watcher.writeOff(b, func() error {
		return errors.Join(b.BlackHole(), b.KillAll(), b.RemoveVirtual(), b.forgetRole())
	})
}

// LosePower is Die with the loss of carrier that a direct Heartbeat cable shows. To undo it, Plug that too.
func (b *Box) LosePower() error {
	return b.lab.Watcher.writeOff(b, func() error {
		return errors.Join(b.BlackHole(), b.Pull(Heartbeat), b.KillAll(), b.RemoveVirtual(), b.forgetRole())
	})
}

// forgetRole removes the role's marker, which a real box voids by coming back with another boot id.
// It names the file itself, since packages that the marker imports are tested in a lab.
func (b *Box) forgetRole() error { return os.RemoveAll(filepath.Join(b.StateDir, "role.json")) }

// Revive brings a box that has died back on the network, and starts its agent.
func (b *Box) Revive() error {
	if err := b.Restore(); err != nil {
		return err
	}
	return b.Start()
}

// ForgetNeighbours makes every box forget where it last saw the others, as after a boot.
func (l *Lab) ForgetNeighbours() error {
	for _, box := range l.boxes {
		neighbours, err := box.handle.NeighList(0, netlink.FAMILY_ALL)
		if err != nil {
			return err
		}
		for _, neighbour := range neighbours {
			if err := box.handle.NeighDel(&neighbour); err != nil && !errors.Is(err, unix.ENOENT) {
				return err
			}
		}
	}
	return nil
}

// RemoveVirtual takes the virtual addresses from the box, if it has them.
func (b *Box) RemoveVirtual() error {
	return b.withLink(Service, func(link netlink.Link) error {
		for _, prefix := range b.lab.Virtual() {
			if err := b.handle.AddrDel(link, &netlink.Addr{IPNet: ipNet(prefix)}); err != nil && !errors.Is(err, unix.EADDRNOTAVAIL) {
				return err
			}
		}
		return nil
	})
}
