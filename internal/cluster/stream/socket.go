package stream

import (
	"errors"
	"syscall"

	"golang.org/x/sys/unix"
)

// maxSegment, with the TCP and IPv6 headers, is IPv6's minimum MTU of 1,280 bytes.
const maxSegment = 1220

// LimitSegments is a Control function for a TCP dialer or listener. It keeps
// packets small enough for a path that drops larger ones without a word, where
// a connection would open and then hang. The limit is announced to the other
// end, so it holds both ways. A listener must not use multipath TCP.
func LimitSegments(_, _ string, raw syscall.RawConn) error {
	return setTCPOption(raw, unix.TCP_MAXSEG, maxSegment)
}

// tuneSocket sets the limits of a stream between members. Accepted sockets
// inherit them from the listener.
func tuneSocket(network, address string, raw syscall.RawConn) error {
	return errors.Join(LimitSegments(network, address, raw), setTCPOption(raw, unix.TCP_USER_TIMEOUT, int(silenceLimit.Milliseconds())))
}

func setTCPOption(raw syscall.RawConn, option, value int) error {
	var setErr error
	err := raw.Control(func(fd uintptr) { setErr = unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, option, value) })
	return errors.Join(err, setErr)
}
