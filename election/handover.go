package election

// A handover passes the role from this supervisor to a successor. It breaks
// before it makes: the offer goes out only once the role has been released.
type handover struct {
	*env
	to            *peer // nil while none is under way
	toIncarnation uint64
	record        Record
	planned       bool // it waits for the successor's data
	beganAt       moment

	releasedAt moment
	final      Freshness // of our data, once nothing could write to it any more

	offer     *Offer
	offeredAt moment
}

func (h *handover) begin(to *peer, record Record, planned bool) {
	*h = handover{env: h.env, to: to, toIncarnation: to.beat.Life, record: record, planned: planned, beganAt: h.now}
}

func (h *handover) end() { *h = handover{env: h.env} }

func (h *handover) onReleased(final Freshness) { h.releasedAt, h.final = h.now, final }

func (h *handover) stopWaitingForData() { h.planned = false }

func (h *handover) makeOffer(epoch uint64) {
	h.record.Epoch = epoch
	h.offer, h.offeredAt = &Offer{Life: h.toIncarnation, Record: h.record, Took: h.now - h.beganAt}, h.now
}

// successorPresent reports whether the agent that was chosen is still in contact.
func (h *handover) successorPresent() bool { return h.to.mutual && !h.successorRestarted() }

func (h *handover) successorRestarted() bool { return h.to.beat.Life != h.toIncarnation }
