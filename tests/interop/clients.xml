<!-- Coursier and Ivy. scripts/interop has Maven copy them out. -->
<project xmlns="http://maven.apache.org/POM/4.0.0">
  <modelVersion>4.0.0</modelVersion>
  <groupId>sealgate</groupId>
  <artifactId>clients</artifactId>
  <version>1</version>
  <dependencies>
    <dependency>
      <groupId>io.get-coursier</groupId>
      <artifactId>coursier-cli_2.13</artifactId>
      <version>2.1.24</version>
    </dependency>
    <dependency>
      <groupId>org.apache.ivy</groupId>
      <artifactId>ivy</artifactId>
      <version>2.5.3</version>
    </dependency>
  </dependencies>
</project>
