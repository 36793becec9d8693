<!-- sbt's own files. scripts/interop has Maven fetch them, and the test's upstream serves them to sbt's launcher. -->
<project xmlns="http://maven.apache.org/POM/4.0.0">
  <modelVersion>4.0.0</modelVersion>
  <groupId>sealgate</groupId>
  <artifactId>sbt</artifactId>
  <version>1</version>
  <dependencies>
    <dependency><groupId>org.scala-sbt</groupId><artifactId>sbt</artifactId><version>1.11.7</version></dependency>
    <!-- Of two versions, sbt takes the higher and Maven the nearer. -->
    <dependency><groupId>org.scala-lang.modules</groupId><artifactId>scala-xml_2.12</artifactId><version>2.3.0</version></dependency>
    <dependency><groupId>com.eed3si9n</groupId><artifactId>sjson-new-core_2.12</artifactId><version>0.10.1</version></dependency>
  </dependencies>
</project>
