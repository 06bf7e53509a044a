"""What the overlays share whatever their kernel: boards, designs, the driver and the emulator."""
