package e2e

import (
	"testing"

	"github.com/regent/regent/internal/lab"
)

func TestMain(m *testing.M) { lab.Main(m) }
