<?xml version="1.0" encoding="UTF-8"?>
<Fleet xmlns="http://standards.iso.org/iso/15143/-3" version="1" snapshotTime="2026-03-24T06:00:00Z">
  <Equipment>
    <EquipmentHeader>
      <OEMName>Example</OEMName>
      <EquipmentID>TB-014</EquipmentID>
      <PIN>EXA00000000000014</PIN>
    </EquipmentHeader>
    <CumulativeOperatingHours datetime="2026-03-23T16:00:00Z">
      <Hour>1334.5</Hour>
    </CumulativeOperatingHours>
  </Equipment>
  <Equipment>
    <EquipmentHeader>
      <OEMName>Example</OEMName>
      <EquipmentID>TB-015</EquipmentID>
    </EquipmentHeader>
  </Equipment>
</Fleet>
