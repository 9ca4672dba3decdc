package api

// Admitted applies the rule of admission for an agent that runs as root.
func Admitted(uid uint32, groups []uint32, socketGID uint32) bool {
	return credentials{uid, groups}.admitted(0, socketGID)
}

// MaxStreams is the limit on open streams.
const MaxStreams = maxStreams
