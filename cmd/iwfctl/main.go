// Iwfctl is the operator's tool for a running iwfd.
package main

import (
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"github.com/iwfd/iwfd/internal/cli"
)

func main() {
	root := &cobra.Command{Use: "iwfctl", Short: "Watch and operate a running iwfd"}
	cli.Complete(root)
	if err := root.Execute(); err != nil {
		fmt.Fprintln(os.Stderr, "iwfctl:", err)
		os.Exit(1)
	}
}
