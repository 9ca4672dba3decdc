// Command regent is the failover agent and its command line.
package main

import (
	"context"
	"os"

	"github.com/regent/regent/agent"
	"github.com/regent/regent/internal/operator/cli"
)

// version is set by the Makefile.
var version = "dev"

func main() {
	os.Exit(cli.Main(cli.Program{
		Version: version,
		Run: func(ctx context.Context, options cli.RunOptions) error {
			return agent.Run(ctx, agent.Options{Load: options.Load, Version: options.Version})
		},
	}))
}
