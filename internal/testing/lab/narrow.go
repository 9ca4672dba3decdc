package lab

import "github.com/vishvananda/netlink"

// DropPacketsOver makes the switch drop every IP packet of more than size bytes,
// headers included, and tell nobody. The boxes keep their MTU of 1,500.
func (l *Lab) DropPacketsOver(size int) error {
	const vlanTag = 4 // a port lets that much more through than its MTU
	for _, b := range l.Agents() {
		for _, s := range b.segments() {
			// With segmentation offload, TCP's packets would pass at any size.
			err := b.withLink(s.link, func(link netlink.Link) error { return b.handle.LinkSetGSOMaxSegs(link, 1) })
			if err != nil {
				return err
			}
			err = l.Switch.withLink(b.port(s.link), func(port netlink.Link) error { return l.Switch.handle.LinkSetMTU(port, size-vlanTag) })
			if err != nil {
				return err
			}
		}
	}
	return nil
}
