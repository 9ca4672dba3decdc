package monitor

import (
	"bytes"
	"encoding/binary"
	"errors"

	"golang.org/x/sys/unix"

	"github.com/regent/regent/internal/sys/nlattr"
)

// Offsets in a message that holds a struct nlmsghdr, a struct ifinfomsg and
// then attributes.
const (
	offsetType       = 4
	offsetSequence   = 8
	offsetFamily     = unix.SizeofNlMsghdr
	offsetIndex      = offsetFamily + 4
	offsetFlags      = offsetFamily + 8
	offsetAttributes = offsetFamily + unix.SizeofIfInfomsg
)

const (
	operDormant = 5      // IF_OPER_DORMANT in linux/if.h
	skipStats   = 1 << 3 // RTEXT_FILTER_SKIP_STATS in linux/rtnetlink.h
)

var (
	native = binary.NativeEndian

	errNoLink = errors.New("the kernel's message describes no link")
)

// A linkMessage is an RTM_NEWLINK or RTM_DELLINK. It points into the buffer
// that it was decoded from.
type linkMessage struct {
	reading
	deleted    bool
	name       []byte
	address    []byte
	properties []byte // the nested attributes that hold altnames
}

// decodeLink decodes the one message in a datagram.
func decodeLink(b []byte) (linkMessage, error) {
	// A port that leaves a bridge sends an AF_BRIDGE RTM_DELLINK, and lives on.
	if len(b) < offsetAttributes || b[offsetFamily] != unix.AF_UNSPEC {
		return linkMessage{}, errNoLink
	}
	kind := native.Uint16(b[offsetType:])
	if kind != unix.RTM_NEWLINK && kind != unix.RTM_DELLINK {
		return linkMessage{}, errNoLink
	}
	m := linkMessage{deleted: kind == unix.RTM_DELLINK}
	m.index = int(native.Uint32(b[offsetIndex:]))
	var dormant, foreignParent bool
	for kind, value := range nlattr.All(b[offsetAttributes:]) {
		switch kind {
		case unix.IFLA_IFNAME:
			m.name = cString(value)
		case unix.IFLA_ADDRESS:
			m.address = value
		case unix.IFLA_PROP_LIST:
			m.properties = value
		case unix.IFLA_OPERSTATE:
			dormant = len(value) == 1 && value[0] == operDormant
		case unix.IFLA_CARRIER_DOWN_COUNT:
			m.losses = nlattr.Word(value, 0)
		case unix.IFLA_CARRIER_CHANGES:
			m.changes = nlattr.Word(value, 0)
		case unix.IFLA_LINK:
			m.parent = int(nlattr.Word(value, 0))
		case unix.IFLA_LINK_NETNSID:
			foreignParent = true
		}
	}
	if foreignParent {
		m.parent = 0
	}
	m.status = statusOf(native.Uint32(b[offsetFlags:]), dormant)
	return m, nil
}

// statusOf goes by IFF_LOWER_UP, the driver's own word. IFF_RUNNING and the
// operational state can be a second behind it.
func statusOf(flags uint32, dormant bool) Status {
	switch {
	case flags&unix.IFF_UP == 0:
		return AdminDown
	case flags&unix.IFF_LOWER_UP == 0:
		return NoCarrier
	case dormant || flags&unix.IFF_DORMANT != 0:
		return Dormant
	}
	return Up
}

// goesBy reports whether name is the link's name or one of its altnames.
func (m linkMessage) goesBy(name string) bool {
	for kind, value := range nlattr.All(m.properties) {
		if kind == unix.IFLA_ALT_IFNAME && string(cString(value)) == name {
			return true
		}
	}
	return string(m.name) == name
}

func cString(b []byte) []byte { return bytes.TrimRight(b, "\x00") }

// A query asks for one link, by name or altname or else by index.
type query struct {
	name  string
	index int
}

// appendTo appends the query's RTM_GETLINK request.
func (q query) appendTo(b []byte, sequence uint32) []byte {
	start := len(b)
	b = append(b, make([]byte, offsetAttributes)...)
	// Statistics are the dearest part of an answer, and some drivers fetch
	// them from the card.
	b = native.AppendUint32(appendAttributeHeader(b, unix.IFLA_EXT_MASK, 4), skipStats)
	if q.name != "" {
		kind := uint16(unix.IFLA_IFNAME) // It finds short altnames too.
		if len(q.name) >= unix.IFNAMSIZ {
			kind = unix.IFLA_ALT_IFNAME
		}
		b = appendName(appendAttributeHeader(b, kind, len(q.name)+1), q.name)
	}
	request := b[start:]
	native.PutUint32(request, uint32(len(request)))
	native.PutUint16(request[offsetType:], unix.RTM_GETLINK)
	native.PutUint16(request[offsetType+2:], unix.NLM_F_REQUEST)
	native.PutUint32(request[offsetSequence:], sequence)
	native.PutUint32(request[offsetIndex:], uint32(q.index))
	return b
}

func appendAttributeHeader(b []byte, kind uint16, size int) []byte {
	return native.AppendUint16(native.AppendUint16(b, uint16(unix.SizeofNlAttr+size)), kind)
}

// appendName appends a name as an attribute holds it: terminated and padded.
func appendName(b []byte, name string) []byte {
	return append(append(b, name...), make([]byte, nlattr.Aligned(len(name)+1)-len(name))...)
}

// decodeAnswer decodes the answer to a query.
func decodeAnswer(b []byte) (linkMessage, error) {
	if len(b) >= unix.SizeofNlMsghdr+4 && native.Uint16(b[offsetType:]) == unix.NLMSG_ERROR {
		errno := unix.Errno(-int32(native.Uint32(b[unix.SizeofNlMsghdr:])))
		// A kernel without altnames finds nothing to look for in the query.
		if errno == unix.ENODEV || errno == unix.EINVAL {
			return linkMessage{}, nil
		}
		return linkMessage{}, errno
	}
	return decodeLink(b)
}
