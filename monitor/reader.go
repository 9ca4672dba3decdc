package monitor

import (
	"fmt"
	"os"
	"slices"

	"golang.org/x/sys/unix"
)

const (
	// messageLimit is over ten times a usual link message, which leaves room
	// for a hundred long altnames. The state comes first in a longer one.
	messageLimit = 16 << 10
	// queriesPerWrite keeps the answers, which the kernel queues before the
	// write returns, well inside the default receive buffer.
	queriesPerWrite = 16
)

// A reader asks the kernel for links directly. It is not safe for concurrent use.
//
// Its socket stays out of Go's poller: answers are there as soon as the
// request is written, and each would wake an idle thread for nothing.
type reader struct {
	fd       int
	sequence uint32
	requests []byte
	answer   []byte
}

func openReader() (*reader, error) {
	fd, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_RAW|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, unix.NETLINK_ROUTE)
	if err != nil {
		return nil, fmt.Errorf("open a netlink socket to read links: %w", err)
	}
	return &reader{fd: fd, answer: make([]byte, messageLimit)}, nil
}

func (r *reader) close() error { return os.NewSyscallError("close", unix.Close(r.fd)) }

// read appends one reading for each query.
func (r *reader) read(readings []reading, queries []query) ([]reading, error) {
	err := r.ask(queries, func(m linkMessage) { readings = append(readings, m.reading) })
	if err != nil {
		return nil, err
	}
	return readings, nil
}

// identify returns a link's name, as opposed to an altname, and its hardware address.
func (r *reader) identify(index int) (name string, address []byte, err error) {
	err = r.ask([]query{{index: index}}, func(m linkMessage) { name, address = string(m.name), slices.Clone(m.address) })
	return name, address, err
}

// ask passes on one answer for each query. That of an absent link is the zero value.
func (r *reader) ask(queries []query, answer func(linkMessage)) error {
	for batch := range slices.Chunk(queries, queriesPerWrite) {
		first := r.sequence
		r.requests = r.requests[:0]
		for _, q := range batch {
			r.requests = q.appendTo(r.requests, r.sequence)
			r.sequence++
		}
		if _, err := unix.Write(r.fd, r.requests); err != nil {
			return fmt.Errorf("ask the kernel for links: %w", err)
		}
		for i := range batch {
			m, err := r.receive(first + uint32(i))
			if err != nil {
				return fmt.Errorf("read links from the kernel: %w", err)
			}
			answer(m)
		}
	}
	return nil
}

// receive returns one answer, passing over any that a failed read left behind.
func (r *reader) receive(sequence uint32) (linkMessage, error) {
	for {
		n, err := unix.Read(r.fd, r.answer)
		if err != nil {
			return linkMessage{}, err
		}
		if n >= unix.SizeofNlMsghdr && native.Uint32(r.answer[offsetSequence:]) == sequence {
			return decodeAnswer(r.answer[:n])
		}
	}
}
