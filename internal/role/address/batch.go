package address

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"net/netip"

	"golang.org/x/sys/unix"

	"github.com/regent/regent/internal/role/address/ifaddr"
	"github.com/regent/regent/internal/sys/nlattr"
)

// batchSize is how many requests go into one write. Even if the kernel refuses
// them all, its answers fit into a socket's default buffer.
const batchSize = 64

// A batch adds, renews and removes addresses, many to a system call and without
// allocating. The kernel carries the requests out during the write, and answers
// only those that fail, so there is never anything to wait for.
//
// A request that fails leaves its error in the outcome that it was given, by the
// end of the next flush. An error that is there already stays.
type batch struct {
	fd       int
	requests []byte
	pending  []request
	first    uint32 // the sequence number of pending[0]
	answer   [receiveSize]byte
}

type request struct {
	kind    uint16
	outcome *error
}

func openBatch() (*batch, error) {
	fd, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_RAW|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, unix.NETLINK_ROUTE)
	if err != nil {
		return nil, fmt.Errorf("opening a netlink socket: %w", err)
	}
	if err := unix.Bind(fd, &unix.SockaddrNetlink{Family: unix.AF_NETLINK}); err != nil {
		return nil, errors.Join(fmt.Errorf("setting up a netlink socket: %w", err), unix.Close(fd))
	}
	return &batch{fd: fd}, nil
}

func (b *batch) close() error {
	fd := b.fd
	b.fd = -1
	return unix.Close(fd)
}

// add adds a held address. Its outcome is EEXIST if the address is there.
func (b *batch) add(p *place) { b.put(p, unix.NLM_F_EXCL, held(p.Prefix.Addr())) }

// set adds the address, or gives it new lifetimes. The caller must know that
// it is not someone else's.
func (b *batch) set(p *place, times lifetimes) { b.put(p, unix.NLM_F_REPLACE, times) }

// remove removes an address. That it has gone already is no failure.
func (b *batch) remove(prefix netip.Prefix, index int, outcome *error) {
	b.end(b.begin(request{unix.RTM_DELADDR, outcome}, 0, prefix, index))
}

func (b *batch) put(p *place, how uint16, times lifetimes) {
	start := b.begin(request{unix.RTM_NEWADDR, &p.outcome}, unix.NLM_F_CREATE|how, p.Prefix, p.homeIndex())
	addr := p.Prefix.Addr()
	switch {
	case addr.Is6():
		b.words(unix.IFA_FLAGS, ifaddr.FlagsIPv6)
	case p.routing.noKernelRoute:
		b.words(unix.IFA_FLAGS, unix.IFA_F_NOPREFIXROUTE)
	case p.subnetElsewhere, p.hasMAC():
		b.words(unix.IFA_RT_PRIORITY, lastResortMetric)
	}
	if addr.Is4() && p.Prefix.Bits() < 31 { // smaller subnets have no broadcast address
		last, hosts := addr.As4(), uint32(math.MaxUint32)>>p.Prefix.Bits()
		binary.BigEndian.PutUint32(last[:], binary.BigEndian.Uint32(last[:])|hosts)
		b.attribute(unix.IFA_BROADCAST, last[:])
	}
	if p.Label != "" {
		b.attribute(unix.IFA_LABEL, append([]byte(p.Label), 0))
	}
	b.words(unix.IFA_CACHEINFO, times.preferred, times.valid, 0, 0)
	b.end(start)
}

// begin writes a struct nlmsghdr, a struct ifaddrmsg and the address. It returns
// where they start.
func (b *batch) begin(r request, flags uint16, prefix netip.Prefix, index int) (start int) {
	start = len(b.requests)
	b.requests = append(b.requests, make([]byte, unix.SizeofNlMsghdr+unix.SizeofIfAddrmsg)...)
	header, message := b.requests[start:], b.requests[start+unix.SizeofNlMsghdr:]
	binary.NativeEndian.PutUint16(header[4:], r.kind)
	binary.NativeEndian.PutUint16(header[6:], unix.NLM_F_REQUEST|flags)
	binary.NativeEndian.PutUint32(header[8:], b.first+uint32(len(b.pending)))
	message[0], message[1] = familyOf(prefix.Addr()).domain, uint8(prefix.Bits())
	binary.NativeEndian.PutUint32(message[4:], uint32(index))
	b.pending = append(b.pending, r)

	long := prefix.Addr().As16()
	addr := long[len(long)-prefix.Addr().BitLen()/8:]
	b.attribute(unix.IFA_LOCAL, addr)
	b.attribute(unix.IFA_ADDRESS, addr)
	return start
}

func (b *batch) end(start int) {
	binary.NativeEndian.PutUint32(b.requests[start:], uint32(len(b.requests)-start))
	if len(b.pending) == batchSize {
		b.flush()
	}
}

func (b *batch) attribute(kind uint16, value []byte) {
	b.requests = binary.NativeEndian.AppendUint16(b.requests, uint16(unix.SizeofRtAttr+len(value)))
	b.requests = append(binary.NativeEndian.AppendUint16(b.requests, kind), value...)
	for len(b.requests)%unix.RTA_ALIGNTO != 0 {
		b.requests = append(b.requests, 0)
	}
}

func (b *batch) words(kind uint16, values ...uint32) {
	encoded := make([]byte, 0, unix.SizeofIfaCacheinfo)
	for _, value := range values {
		encoded = binary.NativeEndian.AppendUint32(encoded, value)
	}
	b.attribute(kind, encoded)
}

// flush has the kernel carry out the requests so far.
func (b *batch) flush() {
	if len(b.pending) == 0 {
		return
	}
	_, err := unix.Write(b.fd, b.requests)
	if err == nil {
		err = b.readRefusals()
	}
	if err != nil {
		for _, r := range b.pending {
			r.fail(fmt.Errorf("talking to the kernel: %w", err))
		}
	}
	b.first += uint32(len(b.pending))
	b.requests, b.pending = b.requests[:0], b.pending[:0]
}

// readRefusals reads each struct nlmsgerr that is waiting.
func (b *batch) readRefusals() error {
	for {
		n, err := unix.Read(b.fd, b.answer[:])
		if errors.Is(err, unix.EAGAIN) {
			return nil
		} else if err != nil {
			return err
		}
		const sequence, code = 2, 4 // in words
		answer := b.answer[:n]
		// An answer to an earlier batch is out of range.
		if i, errno := nlattr.Word(answer, sequence)-b.first, -int32(nlattr.Word(answer, code)); i < uint32(len(b.pending)) && errno > 0 {
			b.pending[i].fail(unix.Errno(errno))
		}
	}
}

func (r request) fail(err error) {
	if r.kind == unix.RTM_DELADDR {
		err = ignore(err, unix.EADDRNOTAVAIL, unix.ENODEV, unix.ENXIO)
	}
	if *r.outcome == nil {
		*r.outcome = explain(err)
	}
}
