package ifaddr

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"os"

	"golang.org/x/sys/unix"

	"github.com/regent/regent/internal/sys/nlattr"
)

const (
	// dumpAttempts bounds the retries of a dump that a change interrupted.
	dumpAttempts = 10
	// dumpPart holds any part of a dump: the kernel makes none larger than 8 KiB,
	// or than the largest read so far.
	dumpPart = 8 << 10
)

// A Lister lists addresses. It is not safe for concurrent use.
//
// Its socket stays out of Go's poller. The kernel makes each part of a list
// during the call before, so there is never anything to wait for.
type Lister struct {
	fd       int
	sequence uint32
	part     [dumpPart]byte
}

// Open opens a socket in the calling thread's network namespace.
func Open() (*Lister, error) {
	fd, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_RAW|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, unix.NETLINK_ROUTE)
	if err != nil {
		return nil, fmt.Errorf("opening a netlink socket: %w", err)
	}
	// With this option the kernel lists one interface without walking them
	// all. It is new in Linux 4.20, and List filters for older kernels.
	_ = unix.SetsockoptInt(fd, unix.SOL_NETLINK, unix.NETLINK_GET_STRICT_CHK, 1)
	return &Lister{fd: fd}, nil
}

// Close closes the socket.
func (l *Lister) Close() error {
	fd := l.fd
	l.fd = -1
	return os.NewSyscallError("close", unix.Close(fd))
}

// List returns the addresses of one family, AF_INET or AF_INET6, in the
// kernel's order. Index 0 stands for every interface.
func (l *Lister) List(family uint8, index int) ([]Entry, error) {
	for range dumpAttempts {
		entries, interrupted, err := l.dump(family, index)
		switch {
		case errors.Is(err, unix.ENODEV):
			return nil, nil
		case err != nil:
			l.discard()
			return nil, fmt.Errorf("listing addresses: %w", err)
		case !interrupted:
			return entries, nil
		}
	}
	return nil, errors.New("listing addresses: they keep changing")
}

// discard reads what is left of a dump that failed. Until then the kernel would refuse the next.
func (l *Lister) discard() {
	for {
		if _, err := unix.Read(l.fd, l.part[:]); err != nil {
			return
		}
	}
}

func (l *Lister) dump(family uint8, index int) (entries []Entry, interrupted bool, err error) {
	l.sequence++
	var request [unix.SizeofNlMsghdr + unix.SizeofIfAddrmsg]byte
	header := unix.NlMsghdr{Len: uint32(len(request)), Type: unix.RTM_GETADDR, Flags: unix.NLM_F_REQUEST | unix.NLM_F_DUMP, Seq: l.sequence}
	putHeader(request[:], header)
	request[unix.SizeofNlMsghdr] = family
	binary.NativeEndian.PutUint32(request[unix.SizeofNlMsghdr+4:], uint32(index))
	if _, err := unix.Write(l.fd, request[:]); err != nil {
		return nil, false, err
	}
	for {
		n, err := unix.Read(l.fd, l.part[:])
		if err != nil {
			return nil, false, err
		}
		for rest := l.part[:n]; len(rest) >= unix.SizeofNlMsghdr; {
			h := headerOf(rest)
			if h.Len < unix.SizeofNlMsghdr || int(h.Len) > len(rest) {
				return nil, false, errors.New("the kernel's answer is cut short")
			}
			data := rest[unix.SizeofNlMsghdr:h.Len]
			if rest = rest[min(nlattr.Aligned(int(h.Len)), len(rest)):]; h.Seq != l.sequence {
				continue
			}
			interrupted = interrupted || h.Flags&unix.NLM_F_DUMP_INTR != 0
			if h.Type == unix.NLMSG_DONE || h.Type == unix.NLMSG_ERROR {
				if errno := -int32(nlattr.Word(data, 0)); errno > 0 {
					return nil, false, unix.Errno(errno)
				}
				return entries, interrupted, nil
			}
			// A kernel without IPv6 answers with the other families.
			if e, ok := Decode(data); ok && data[0] == family && (index == 0 || e.Index == index) {
				entries = append(entries, e)
			}
		}
	}
}

func putHeader(b []byte, h unix.NlMsghdr) {
	binary.NativeEndian.PutUint32(b, h.Len)
	binary.NativeEndian.PutUint16(b[4:], h.Type)
	binary.NativeEndian.PutUint16(b[6:], h.Flags)
	binary.NativeEndian.PutUint32(b[8:], h.Seq)
}

func headerOf(b []byte) unix.NlMsghdr {
	return unix.NlMsghdr{
		Len: nlattr.Word(b, 0), Type: binary.NativeEndian.Uint16(b[4:]), Flags: binary.NativeEndian.Uint16(b[6:]), Seq: nlattr.Word(b, 2),
	}
}

// Decode reads a struct ifaddrmsg and its attributes.
func Decode(data []byte) (Entry, bool) {
	if len(data) < unix.SizeofIfAddrmsg {
		return Entry{}, false
	}
	e := Entry{Index: int(nlattr.Word(data, 1)), Flags: uint32(data[2]), Valid: Forever, Preferred: Forever}
	var addr netip.Addr
	for kind, value := range nlattr.All(data[unix.SizeofIfAddrmsg:]) {
		switch {
		// Where both are given, IFA_ADDRESS may be the far end of a tunnel.
		case kind == unix.IFA_LOCAL, kind == unix.IFA_ADDRESS && !addr.IsValid():
			addr, _ = netip.AddrFromSlice(value)
		case kind == unix.IFA_LABEL:
			e.Label = unix.ByteSliceToString(value)
		case kind == unix.IFA_BROADCAST:
			e.broadcast = true
		case kind == unix.IFA_FLAGS:
			e.Flags = nlattr.Word(value, 0)
		case kind == unix.IFA_CACHEINFO && len(value) >= unix.SizeofIfaCacheinfo:
			e.Preferred, e.Valid = nlattr.Word(value, 0), nlattr.Word(value, 1)
		}
	}
	e.Prefix = netip.PrefixFrom(addr, int(data[1]))
	return e, e.Prefix.IsValid()
}
