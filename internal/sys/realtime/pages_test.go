package realtime

import (
	"slices"
	"testing"
)

func TestOnlyUntouchedPagesOfTheBinaryAreLetGo(t *testing.T) {
	const smaps = `00400000-00500000 r-xp 00000000 fe:00 12     /opt/my tools/regent
Anonymous:             0 kB
Swap:                  0 kB
00500000-00600000 r--p 00100000 fe:00 12     /opt/my tools/regent
Anonymous:            12 kB
00600000-00700000 r--p 00200000 fe:00 12     /opt/my tools/regent
Anonymous:             0 kB
Swap:                  4 kB
00700000-00800000 r--p 00300000 fe:00 12     /opt/my tools/regent
Anonymous:             0 kB
00800000-00900000 rw-p 00400000 fe:00 12     /opt/my tools/regent
Anonymous:            40 kB
00900000-00a00000 r-xp 00000000 fe:00 13     /lib/libc.so.6
Anonymous:             0 kB
00a00000-00b00000 r--p 00000000 00:00 0 
Anonymous:             0 kB
`
	want := []mapping{{0x400000, 0x500000, true}, {0x500000, 0x600000, false}, {0x600000, 0x700000, false}, {0x700000, 0x800000, true}}
	if got := readOnlyMappings(smaps, "/opt/my tools/regent"); !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
	if got := readOnlyMappings(smaps, ""); got != nil {
		t.Errorf("without a path, got %v", got)
	}
}
